"""Tells from a PeMS connector's name, which is all there is, whether it enters or leaves."""

import re
from typing import Literal

DIRECTION = r"([NSEW])(?:B|/B)?"
ROAD = re.compile(rf"\b{DIRECTION} ?(\d+)(?![\dA-Z])|(?<![\dA-Z])(\d+) ?{DIRECTION}\b")


def movement(name: str, freeway: str, direction: str) -> tuple[Literal["on", "off"], str] | None:
    """Whether it is an entrance or an exit of this road, and the other road where that is named.

    Names run like "N55 to S5", "405 NB TO 55 SB", "E22-N405" and "TUSTIN RANCH (on)".
    """
    name, own = name.upper(), f"{direction}{freeway}"
    sides = re.split(r"(?<![A-Z])TO(?![A-Z])|(?<=\w)-(?=[NSEW]\d)", name, maxsplit=1)
    if len(sides) == 2:
        origin, target = map(_roads, sides)
        if (own in origin) != (own in target):
            way: Literal["on", "off"] = "off" if own in origin else "on"
            return way, " ".join(sorted(target if own in origin else origin))
        return None
    words = set(re.findall(r"[A-Z]+", name))
    if ("ON" in words) != ("OFF" in words) and "CD" not in words:
        return "on" if "ON" in words else "off", ""
    return None


def _roads(text: str) -> set[str]:
    return {
        "".join((way or after, number or before))
        for way, number, before, after in ROAD.findall(text)
    }
