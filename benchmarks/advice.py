"""What merge signs and messages to vehicles do to `hierarchical`, on roads of the league in SUMO.

python -m benchmarks.advice OUT [--seeds N] [--road NAME]... [--arm NAME]... [--share S]

OUT may be that of benchmarks.league. Every meter gets the sign. `early-sign` is lit by a ramp that
is nearly full, and not only by one that overflows. Each run is kept in OUT/ROAD/advice, and is not
made again.
"""

import argparse
import json
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.league import ROADS, prepared
from evaluation.scenarios.scenario import Scenario
from evaluation.simulation.closed_loop import simulate
from evaluation.statistics import ConfidenceInterval
from motorway.files.network import Network
from motorway.files.network_writer import stated
from motorway.layout.road import Road

SIGNS = {"sign": {}, "early-sign": {"queue_share": 0.9}}
ARMS = ("off", "messages", *SIGNS)
COMPARED = ("delay_veh_h", "longest_wait_s")
COUNTED = ("sign_lit_pct", "sign_followers", "message_followers", "collisions", "teleports")

Measures = dict[str, float]


def equipped(road: Road, arm: str) -> Road:
    network = stated(road.network)
    if arm == "messages":
        network["vehicle_messages"] = True
    for origin in network["origins"]:
        if arm in SIGNS and "meter" in origin:
            origin["meter"]["merge_sign"] = SIGNS[arm]
    return Road(Network.model_validate(network))


def measured(scenario: Scenario, arm: str, share: float, seed: int) -> Measures:
    if arm != "off":
        scenario = replace(
            scenario,
            road=equipped(scenario.road, arm),
            stated_model_road=equipped(scenario.model_road, arm),
            sumo={**scenario.sumo, "sign_follower_share": share, "message_follower_share": share},
        )
    trace = simulate(scenario, "hierarchical", {}, seed)
    return {
        "delay_veh_h": trace.criteria.delay_veh_h,
        "longest_wait_s": max(it.longest_wait_s for it in trace.criteria.ramps),
        **trace.extras,
    }


def report(arm: str, runs: list[Measures], off: list[Measures]) -> None:
    print(f"  {arm}: delays", *(f"{it['delay_veh_h']:.0f}" for it in runs))
    for name in COMPARED:
        values = np.array([it[name] for it in runs])
        change = ConfidenceInterval.of((values - [it[name] for it in off]).tolist())
        print(f"    {name} {values.mean():.0f}, against off {change.text('+')}")
    means = {name: np.mean([it[name] for it in runs]) for name in COUNTED if name in runs[0]}
    print("   ", ", ".join(f"{name} {mean:.1f}" for name, mean in means.items()))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("out", type=Path)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--road", action="append", choices=ROADS)
    parser.add_argument("--arm", action="append", choices=ARMS)
    parser.add_argument("--share", type=float, default=0.5, help="of the drivers, who follow")
    given = parser.parse_args()
    roads, seeds = given.road or ["short-storage", "two-merges"], range(given.seeds)
    arms = list(dict.fromkeys(["off", *(given.arm or ARMS)]))
    scenarios = {own: prepared(own, given.out) for own in roads}
    runs: dict[tuple[str, str], list[Measures]] = {it: [] for it in product(roads, arms)}
    for seed, road, arm in product(seeds, roads, arms):
        name = arm if arm == "off" else f"{arm}-{given.share:g}"
        if not (path := given.out / road / "advice" / f"{name}-{seed}.json").exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(measured(scenarios[road], arm, given.share, seed)))
        runs[road, arm].append(json.loads(path.read_text()))
    for road in roads:
        print(road)
        for arm in arms:
            report(arm, runs[road, arm], runs[road, "off"])


if __name__ == "__main__":
    main()
