"""The corridor in SUMO: its capacity drop, and the strategies over ten seeds.

python -m benchmarks.sumo_corridor
"""

import numpy as np

from benchmarks.league import strategy_for
from evaluation.scenarios.scenario import Scenario, load_scenario
from evaluation.simulation.closed_loop import simulate
from evaluation.statistics import ConfidenceInterval
from evaluation.studies.pool import in_processes
from evaluation.trace import Trace
from motorway.layout.detectors import Detectors
from motorway.readings import Batch

SEEDS = range(10)  # calibration used 102-104, and tuning 20-23
CONTENDERS: dict[str, tuple[str, dict[str, float]]] = {
    "none": ("none", {}),
    "alinea": ("alinea", {"set_point": 1.0, "alinea_gain": 20}),
    "hero": ("hero", {"set_point": 1.0, "alinea_gain": 40}),
    "hierarchical": ("hierarchical", {}),
    "hierarchical, ignoring its plan": ("no-plan", {}),
}
BEFORE_MERGE, BEYOND_MERGE = "S82", "S97"
JAM_INTERVALS = 10  # a breakdown lasts at least so long
EXITS = {"X2": "L3", "X3": "L5", "X4": "L7"}  # and the link before each


def run(task: tuple[str, int]) -> tuple[Trace, list[Batch]]:
    name, seed = task
    scenario, (run_name, settings) = load_scenario("corridor"), CONTENDERS[name]
    batches: list[Batch] = []
    with strategy_for(run_name) as strategy:
        trace = simulate(
            scenario, strategy, settings, seed, on_step=lambda it, _: batches.append(it)
        )
    print(f"{name} {seed}: {trace.criteria.tts_veh_h:.1f}", flush=True)
    return trace, batches


def bottleneck_flows_vph(batches: list[Batch], jam_kmh: float) -> list[float] | None:
    """The best 5 and 10 minutes before the breakdown, and the mean while the jam stands."""
    readings = [{reading.detector: reading for reading in batch.readings} for batch in batches]
    flow_vph = np.array([it[BEYOND_MERGE].flow_vph for it in readings])
    speed_kmh = np.array([it[BEFORE_MERGE].speed_kmh or np.inf for it in readings])
    slow = np.flatnonzero(speed_kmh < jam_kmh)
    start = next((n for n in slow if speed_kmh[n : n + JAM_INTERVALS].mean() < jam_kmh), None)
    if start is None:
        return None
    best = [np.convolve(flow_vph[:start], np.ones(n) / n, "valid").max() for n in (10, 20)]
    return [*best, flow_vph[start : slow[-1]].mean()]


def text(values: list[float], digits: int = 0) -> str:
    return ConfidenceInterval.of(values).text(digits=digits)


def print_breakdowns(scenario: Scenario, runs: list[tuple[Trace, list[Batch]]]) -> None:
    detectors = Detectors(scenario.road)
    jam_kmh = detectors.jam_speed_kmh[detectors.index[BEFORE_MERGE]]
    flows = [found for _, batches in runs if (found := bottleneck_flows_vph(batches, jam_kmh))]
    five, ten, discharge = np.transpose(flows)
    print(f"Breaks down in {len(flows)} of {len(runs)} runs; discharge {text(discharge)} veh/h")
    for minutes, best in ((5, five), (10, ten)):
        drop_pct = 100 * (1 - discharge / best)
        print(f"  best {minutes} min before: {text(best)} veh/h; drop {text(drop_pct, 1)}%")
    for exit_, link in EXITS.items():
        segment = scenario.road.segments_of[link][-1]
        slow_kmh = scenario.road.jam_speed_kmh[segment]
        slow_min = [
            trace.interval_s @ (trace.speed_kmh[:, segment] < slow_kmh) / 60 for trace, _ in runs
        ]
        print(f"  the jam covers {exit_} for {text(slow_min)} min")


def print_strategy(name: str, traces: dict[str, list[Trace]]) -> None:
    tts = {key: np.array([it.criteria.tts_veh_h for it in own]) for key, own in traces.items()}
    print(f"{name}: TTS {text(tts[name])} veh·h")
    for other in (rival for rival in traces if rival != name):
        wins = (tts[name] < tts[other]).sum()
        print(f"  against {other}: {text(tts[name] - tts[other], 1)}; less in {wins} runs")
    criteria = ("delay_veh_h", "origin_waiting_veh_h", "queue_excess_veh_h", "longest_queue_veh")
    rows = [
        {key: getattr(trace.criteria, key) for key in criteria} | trace.extras
        for trace in traces[name]
    ]
    for key in rows[0]:
        values = [it[key] for it in rows]
        print(f"  {key}: mean {np.mean(values):.2f}, most {np.max(values):.2f}")
    print(
        f"  slowest segment at the end: {min(it.speed_kmh[-4:].min() for it in traces[name]):.0f}"
    )


def main() -> None:
    tasks = {(name, seed): (name, seed) for name in CONTENDERS for seed in SEEDS}
    done = dict(in_processes(run, tasks, workers=None))
    print_breakdowns(load_scenario("corridor"), [done["none", seed] for seed in SEEDS])
    traces = {name: [done[name, seed][0] for seed in SEEDS] for name in CONTENDERS}
    for name in CONTENDERS:
        print_strategy(name, traces)


if __name__ == "__main__":
    main()
