"""Turns state of format 2 into format 3. It knows only plain data, so no later change affects it.

Format 2 kept the evidence against each loop and station as a value of its own. Now it is in arrays.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from motorway.runtime.stored_state import MISFITS, Plain, plain

_LOOP_FIELDS = "silent_s covered_s unchanged_s chatter_left_s spikes is_spiking occupancy_pct"


def migrated(parts: dict[str, Plain]) -> dict[str, Plain]:
    """It changes the loop's data in place."""
    loop, before_jump = parts["loop"][1], parts.get("before_jump")
    for data in (loop, before_jump[1]) if before_jump else (loop,):
        for migrate in (_loops, _speeds, _misfits):
            with suppress(*MISFITS):  # a damaged part is skipped when it is restored
                migrate(data[1]["estimator"][1]["health"][1])
    return parts | {"loop": [3, loop]}


def _loops(health: dict[str, Any]) -> None:
    items, columns = health["loops"][1]["loops"][1], []
    for _, (_, record) in items:
        mismatch = record["mismatch"][1]
        own = [record[it] for it in _LOOP_FIELDS.split()]
        columns.append([*own, mismatch["level_s"], mismatch["is_failed"]])
    records = plain(np.array(columns, dtype=float).reshape(-1, 9).T)
    known_loops = ["list", [key for key, _ in items]]
    health["loops"] = ["object", {"records": records, "known_loops": known_loops}]


def _speeds(health: dict[str, Any]) -> None:
    health["speeds"] = ["object", {"suspicions": _suspicions(health["speeds"][1]["suspicions"])}]


def _misfits(health: dict[str, Any]) -> None:
    health["misfits"] = _suspicions(health["misfits"])


def _suspicions(data: Plain) -> Plain:
    def field(data: Plain, name: str) -> Any:
        return [field(it, name) for it in data[1]] if data[0] == "list" else data[1][name]

    kinds = {"level_s": float, "is_failed": bool}
    return ["object", {it: plain(np.array(field(data, it), kind)) for it, kind in kinds.items()}]
