"""Turns state of format 1 into format 2. It knows only plain data, so no later change affects it.

Format 1 named each part after its attribute, and kept the filter's means in one vector. The
history and all `@storable` values are the same in both.
"""

from typing import Any

from motorway.runtime.stored_state import Plain, plain, restored

PARTS = ("_made_with", "_shape", "_before_jump", "_plan", "_usual_flows_vph")
# Every other name only loses its leading underscore.
_RENAMED = {"by_ramp": "ramps", "_state": "means"}
# Users' strategies keep their attributes' names.
_OUR_STRATEGIES = "ff-alinea helper helper-vsl hero metaline mfac pi-alinea swarm"
_TRAFFIC_BLOCKS = ("density", "speed_kmh", "queue_veh", "store_queue_veh", "in_transit_veh")
_BLOCKS = (*_TRAFFIC_BLOCKS, "demand_vph", "share", "free_speed_factor", "critical_density_factor")


def migrated(parts: dict[str, Plain]) -> dict[str, Plain]:
    new = {name.removeprefix("_"): it for name, it in parts.items() if name in PARTS}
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
        items = [[key, _renamed(it) if key.split(" [")[0] in ours else it] for key, it in data[1]]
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
