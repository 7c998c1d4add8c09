"""Which places of the road each stored part belongs to. The names are the stored ones.

A new array needs a rule here, unless its owner's fits it. What goes by id needs none.
"""

import re
from math import nan

from control_loop.checkpoints.carrying import OTHERS, Afresh, Carrier, Names, Per, Rule, While
from control_loop.checkpoints.road_change import Place, RoadChange
from motorway.plumbing.stored_state import Plain
from motorway.vectors import NO_SPEED_LIMIT_KMH

SEGMENT, BOTTLENECK, ORIGIN, METER = Place.SEGMENT, Place.BOTTLENECK, Place.ORIGIN, Place.METER
DETECTOR, STATION, GAP = Place.DETECTOR, Place.STATION, Place.GAP
MODEL_STATE = SEGMENT, SEGMENT, ORIGIN, Place.STORE, Place.DELAY_CELL
AFRESH = Afresh()

QUEUES = {
    "queue_veh": Per(ORIGIN, new=0),
    "store_queue_veh": Per(Place.STORE, new=0),
    "in_transit_veh": Per(Place.DELAY_CELL, new=0),
}

VALUES: dict[str, Rule] = {
    "State": {OTHERS: Per(SEGMENT), **QUEUES},
    "Parameters": Per(SEGMENT),
    "Disturbance": {
        "demand_vph": Per(ORIGIN, new=0),
        "share": Per(Place.SHARE, new=0),
        "boundary_density": Per(Place.END, new=0),
        "flow_limit_vph": Per(SEGMENT),
        "speed_limit_kmh": Per(Place.SIGN, new=NO_SPEED_LIMIT_KMH),
    },
    "Flows": {
        OTHERS: Per(SEGMENT),
        "origin_flow_vph": Per(ORIGIN, new=0),
        "exit_flow_vph": Per(Place.EXIT, new=0),
        "store_flow_vph": Per(Place.STORE, new=0),
    },
    "Trajectory": {"final_state": Per(*MODEL_STATE, new=0)},
    "Estimate": {
        "occupancy_pct": Per(SEGMENT, new=nan),
        "is_blind": Per(ORIGIN, new=False),
        "forecast_errors": Per(ORIGIN, new=0),
        "queues": While(ORIGIN, METER),
        "bottlenecks": While(BOTTLENECK),
    },
    "Measurements": Per(DETECTOR, new=nan),
    "Pass": {
        "rate_vph": Per(ORIGIN, new=nan),
        "limit_kmh": Per(Place.SIGN, new=NO_SPEED_LIMIT_KMH),
        "before": AFRESH,
    },
    "Incident": {"segment": Names(SEGMENT)},
    "Fault": {"detector": Names(DETECTOR)},
    "Rate": {"ramp": Names(METER)},
}

FILTER: Rule = {
    "means": {
        OTHERS: Per(SEGMENT),
        "jam_density_factor": Per(SEGMENT, new=1),
        "extra_drop": Per(SEGMENT, new=0),
        "demand_vph": Per(ORIGIN),
        "share": Per(Place.SHARE),
        **QUEUES,
    },
    "sensors": Per(DETECTOR, STATION, STATION, Place.SECTION, ORIGIN),
    "sections": {OTHERS: {"covariance": While(*MODEL_STATE, Place.SHARE), "drift": AFRESH}},
    "errors": {
        OTHERS: AFRESH,  # the forecast that is under way
        "misses": Per(STATION),
        "squares": Per(STATION),
        "is_poor": Per(ORIGIN),
    },
}

HEALTH: Rule = {
    OTHERS: Per(DETECTOR),
    "loops": While(),  # it has its own list of them
    "speeds": Per(STATION),
    "misfits": Per(STATION),
    "repaired": Names(DETECTOR),
    "counts": {
        OTHERS: Per(DETECTOR),
        "ratio": Per(STATION),
        "is_failed": Per(STATION),
        "on_road_veh": Per(SEGMENT, is_amount=True),
        "gained_veh": Per(SEGMENT, is_amount=True),
    },
}

ESTIMATOR: Rule = {
    "health": HEALTH,
    "coverage": Per(ORIGIN),
    "queues": {OTHERS: Per(METER), "mean": Per(METER, axis=0), "covariance": Per(METER, axis=0)},
    "unseen_queues": Per(GAP),
    "bottlenecks": {
        OTHERS: Per(BOTTLENECK),
        "light_kmh": Per(DETECTOR),
        "risk": {OTHERS: Per(BOTTLENECK), "evidence": Per(BOTTLENECK, axis=0)},
    },
    "incidents": {
        OTHERS: Per(STATION),
        "heads": {OTHERS: Per(STATION), "bias_vph": Per(GAP), "hidden_veh": Per(GAP)},
    },
    "filter": FILTER,
    "rivals": {"cells": FILTER},
    "forecaster": {
        "recent": Per(ORIGIN, Place.SHARE, new=nan),
        "smoothed": Per(ORIGIN, Place.SHARE, new=0),
        "closures": Per(ORIGIN),
        "usual_flows_vph": AFRESH,
    },
}

LOOP: Rule = {
    "estimator": ESTIMATOR,
    "horizon": AFRESH,
    "before_jump": AFRESH,
    # A user's strategy may keep anything, and half of a regulator's state is worse than none.
    "meters": {"strategies": {OTHERS: While(SEGMENT, ORIGIN, BOTTLENECK, Place.EXIT, Place.SIGN)}},
}


def carried_loop(data: Plain, fresh: Plain, change: RoadChange) -> Plain:
    """`fresh` is a new loop on the new road."""
    estimator = fresh[1]["estimator"][1]
    estimator["rivals"][1]["cells"] = ["verbatim", estimator["filter"]]  # it is built on demand
    return Carrier(change, VALUES).carried(_with_strategy_keys_of(fresh, data), LOOP, fresh)


def carried_by_segment(data: Plain, change: RoadChange) -> Plain:
    return Carrier(change, {}).carried(data, Per(SEGMENT))


def _with_strategy_keys_of(fresh: Plain, data: Plain) -> Plain:
    """A strategy's key has its ramps' numbers beside their ids, and only the ids count."""

    def unnumbered(key: str) -> str:
        return re.sub(r"\(\d+, ", "(", key)

    meters = data[1]["meters"][1]
    ours = {unnumbered(key): key for key, _ in fresh[1]["meters"][1]["strategies"][1]}
    pairs = [[ours.get(unnumbered(key), key), it] for key, it in meters["strategies"][1]]
    return ["object", data[1] | {"meters": ["object", meters | {"strategies": ["dict", pairs]}]}]
