"""A .sumocfg, read as SUMO reads it: the model's files, its times and the scale of its demand."""

import math
import os
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from urllib.parse import unquote

from motorway.errors import InputError
from motorway.io.xml_stream import Element, elements
from motorway.units import SECONDS_PER_HOUR

ROOTS = ("configuration", "sumoConfiguration")
OPTIONS = ("net-file", "route-files", "additional-files", "begin", "end", "step-length", "scale")
SYNONYMS = {"net": "net-file", "n": "net-file", "routes": "route-files", "r": "route-files"}
SYNONYMS |= {"additional": "additional-files", "a": "additional-files", "b": "begin", "e": "end"}

DAY_S = 24 * SECONDS_PER_HOUR
CLOCK_S = (1, 60, SECONDS_PER_HOUR, DAY_S)
LARGEST = 1e9  # of any time or scale
SHORTEST_STEP_S = 0.001


@dataclass(frozen=True)
class Run:
    """The part of the demand that a configuration simulates."""

    begin_s: float = 0.0
    end_s: float | None = None
    scale: float = 1.0


@dataclass(frozen=True)
class Configuration:
    net: Path
    others: list[Path]  # in the order in which SUMO loads them
    step_s: float
    run: Run


def read_configuration(path: Path) -> Configuration:
    options = {
        SYNONYMS.get(option.tag, option.tag): option
        for option in islice(elements(path, [*OPTIONS, *SYNONYMS]), 1, None)
    }

    def files(name: str) -> list[Path]:
        return named_files(options[name], _value(options[name])) if name in options else []

    def number(name: str, default: float, least: float) -> float:
        if name not in options:
            return default
        text = _value(options[name])
        try:
            if (value := seconds(text)) >= least:
                return value
        except ValueError:
            pass
        raise options[name].error(
            f"'{text[:40]}' is no number from {least:g} to {LARGEST:g}. Correct it."
        )

    if len(nets := files("net-file")) != 1:
        raise InputError(f"{path}: it names no net-file. Give the .sumocfg that `sumo -c` runs.")
    begin_s, end_s = number("begin", 0, least=0), number("end", -1, least=-1)
    if 0 <= end_s < begin_s:
        raise options["end"].error(f"it is before the begin, {begin_s:g} s. Correct it.")
    return Configuration(
        nets[0],
        files("additional-files") + files("route-files"),
        number("step-length", 1.0, least=SHORTEST_STEP_S),
        Run(begin_s, end_s if end_s > begin_s else None, number("scale", 1, least=0)),
    )


def seconds(time: str) -> float:
    """A number, or a time like 7:30:00. Anything else is a ValueError."""
    parts = time.split(":")[::-1]
    time_s = sum(float(part) * unit for part, unit in zip(parts, CLOCK_S, strict=False))
    if len(parts) not in (1, 3, 4) or math.isnan(time_s) or abs(time_s) > LARGEST:
        raise ValueError(time)
    return time_s


def named_files(option: Element, value: str) -> list[Path]:
    """The files of a list. Old configurations separate them with spaces."""
    folder = option.path.parent

    def found(name: str) -> Path | None:
        # SUMO saves a space as %20.
        spellings = (folder / os.path.expanduser(text) for text in (unquote(name), name))  # noqa: PTH111 (it never raises)
        return next(filter(os.path.isfile, spellings), None)

    if whole := found(value):
        return [whole]
    paths = []
    for listed in re.split("[,;]", value):
        for name in [listed.strip()] if found(listed.strip()) else listed.split():
            if not (path := found(name)):
                raise option.error(
                    f"there is no {folder / unquote(name)}. Put it there, or build it with "
                    "netconvert."
                )
            paths.append(path)
    return paths


def _value(option: Element) -> str:
    """SUMO replaces ${NAME} by that variable of the environment."""
    text = option.get("value", option.get("v", option.text))
    return re.sub(r"\$\{(\w+)\}", lambda match: os.environ.get(match[1], match[0]), text)
