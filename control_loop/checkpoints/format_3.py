"""Turns state of format 3 into format 4. It knows only plain data, so no later change affects it.

In format 3, each filter learnt the loops' effective lengths. Now the detectors' health does.
The clock knew only its last time and its trusted one.
"""

from contextlib import suppress
from typing import Any

from motorway.runtime.stored_state import MISFITS, Plain


def migrated(parts: dict[str, Plain]) -> dict[str, Plain]:
    """It changes the loop's data in place."""
    loop, before_jump = parts["loop"][1], parts.get("before_jump")
    for data in (loop, before_jump[1]) if before_jump else (loop,):
        with suppress(*MISFITS):  # a damaged part is skipped when it is restored
            _widen_clock(data[1]["clock"][1])
        with suppress(*MISFITS):
            _move_lengths(data[1]["estimator"][1])
            for *_, (_, own) in (it[1] for it in data[1]["intervals"][1]["open"][1]):
                if own["before"]:  # the estimator as it was, to take late readings
                    _move_lengths(own["before"][1][1])
    return parts | {"loop": [4, loop]}


def _widen_clock(clock: dict[str, Any]) -> None:
    time, trusted = clock["time"], clock["trusted"]
    clock |= {"now": trusted or time, "on_trial": int(time != trusted), "is_live": False}
    clock |= {"furthest": None}
    clock |= {"pace_s": 900.0 if trusted else None, "left": None, "landed": None}  # the slowest


def _move_lengths(estimator: dict[str, Any]) -> None:
    estimator["health"][1]["lengths"] = _taken_from(estimator["filter"])
    if cells := estimator.get("rivals", [None, {}])[1].get("cells"):
        _taken_from(cells[1])


def _taken_from(kalman: Plain) -> Plain:
    sensors = kalman[1]["sensors"][1]
    return ["object", {it: sensors.pop(it) for it in ("occupancy_pct", "density")}]
