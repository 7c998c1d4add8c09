"""Converts stored state of earlier formats, one format at a time.

The conversions know only plain data, so no later change of the code affects them.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from motorway.runtime.stored_state import MISFITS, Plain, plain, restored

FORMAT_1_PARTS = ("_made_with", "_shape", "_before_jump", "_plan", "_usual_flows_vph")
# Every other name only loses its leading underscore.
_RENAMED = {"by_ramp": "ramps", "_state": "means"}
# Users' strategies keep their attributes' names.
_OUR_STRATEGIES = "ff-alinea helper helper-vsl hero metaline mfac pi-alinea swarm"
_TRAFFIC_BLOCKS = ("density", "speed_kmh", "queue_veh", "store_queue_veh", "in_transit_veh")
_BLOCKS = (*_TRAFFIC_BLOCKS, "demand_vph", "share", "free_speed_factor", "critical_density_factor")
_LOOP_FIELDS = "silent_s covered_s unchanged_s chatter_left_s spikes is_spiking occupancy_pct"


def migrated(parts: dict[str, Plain]) -> dict[str, Plain]:
    """The parts in the present format, unless theirs is later. It may change them in place."""
    for number, convert in enumerate((_from_format_1, _from_format_2, _from_format_3), 1):
        if parts["loop"][0] == number:
            parts = convert(parts)
    return parts


def _from_format_1(parts: dict[str, Plain]) -> dict[str, Plain]:
    """Format 1 named each part after its attribute, and kept the filter's means in one vector.

    The history and all `@storable` values are the same in format 2.
    """
    new = {name.removeprefix("_"): it for name, it in parts.items() if name in FORMAT_1_PARTS}
    loop = _renamed(parts["loop"][1])
    sizes = _block_sizes(_at(loop, "estimator")["estimate"])
    new["loop"] = [2, _with_blocks(loop, sizes)]
    if before_jump := new.get("before_jump"):
        new["before_jump"] = ["verbatim", _with_blocks(_renamed(before_jump[1]), sizes)]
    if made_with := new.get("made_with"):
        network, settings = made_with[1]
        network = network.replace('"from_node":', '"from":').replace('"to_node":', '"to":')
        new["made_with"] = f"[{network},{settings}]"
    return new


def _renamed(data: Plain) -> Plain:
    match data:
        case ["object", content]:
            return ["object", dict(_attribute(name, it) for name, it in content.items())]
        case ["list", items]:
            return ["list", [_renamed(it) for it in items]]
        case ["dict", items]:
            return ["dict", [[key, _renamed(it)] for key, it in items]]
        case ["part", name]:
            return ["part", name.removeprefix("_")]
    return data


def _attribute(name: str, data: Plain) -> tuple[str, Plain]:
    if name == "_strategies":
        ours = _OUR_STRATEGIES.split()
        items = [
            [key, _renamed(state) if key.split(" [")[0] in ours else state]
            for key, state in data[1]
        ]
        return "strategies", ["dict", items]
    return _RENAMED.get(name, name.removeprefix("_")), _renamed(data)


def _block_sizes(estimate: Plain) -> list[int]:
    """Empty before the first batch, when the filter has nothing to keep."""
    if estimate is None:
        return []
    state, drivers = _at(estimate, "state"), _at(estimate, "disturbance")
    arrays = [state[it] for it in _TRAFFIC_BLOCKS] + [drivers["demand_vph"], drivers["share"]]
    return [len(restored(it)) for it in (*arrays, state["density"], state["density"])]


def _with_blocks(loop: Plain, sizes: list[int]) -> Plain:
    estimator, kalman = _at(loop, "estimator"), _at(loop, "estimator", "filter")
    estimator["time"] = estimator["estimate"] and _at(estimator["estimate"])["time"]
    vector, blocks = restored(kalman["means"]), {}
    for name, size in zip(_BLOCKS, sizes, strict=False):
        blocks[name], vector = plain(vector[:size]), vector[size:]
    kalman["means"] = ["object", blocks]
    for _, section in kalman["sections"][1]:
        section["covariance"] = ["tuple", [" ".join(_BLOCKS), section["covariance"]]]
    return loop


def _at(data: Plain, *path: str) -> dict[str, Any]:
    for name in path:
        data = data[1][name]
    return data[1]


def _from_format_2(parts: dict[str, Plain]) -> dict[str, Plain]:
    """Format 2 kept the evidence against each loop and station apart. Format 3 has arrays."""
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
    return [
        "object",
        {name: plain(np.array(field(data, name), kind)) for name, kind in kinds.items()},
    ]


def _from_format_3(parts: dict[str, Plain]) -> dict[str, Plain]:
    """In format 4 the health checks learn the loops' effective lengths, and not each filter.

    The clock of format 3 knew only its last time and its trusted one.
    """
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
    return ["object", {name: sensors.pop(name) for name in ("occupancy_pct", "density")}]
