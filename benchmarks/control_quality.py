"""Total time spent on the ring, against the optimum and against tuned ALINEA.

python -m benchmarks.control_quality [optimal] [cases] [strategies] [days] [forecast] [surprises]
    [faults] [light]
"""

import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import ring_cases
from benchmarks.reference_alinea import tuned_alinea_veh_h
from benchmarks.ring_cases import CASES, ring_case
from control_loop.loop import Decision
from control_loop.sequencer import BatchVerdict
from control_loop.settings import Settings
from evaluation.scenarios.scenario import Scenario
from evaluation.simulation.closed_loop import drive, simulate
from evaluation.simulation.experiment import StudiedLoop
from evaluation.studies.comparison import compete, grid
from evaluation.studies.runner import Runner
from motorway.readings import Batch, Reading
from recordings.recording import Recording

SEEDS = range(5)  # the defaults were chosen on other seeds
OUT = Path("out/ring-cases")  # `rampctl compare 'ring-*' --seeds 5` goes on from here

DEAD = ("S22", "S41", "S50", "S55", "X24-out", "X42-out", "X50-out")
STUCK = "S52"  # at the merge of A1, the ring's main bottleneck

Breakage = Callable[[Reading], Reading]


def unbroken(reading: Reading) -> Reading:
    return reading


def broken(dead_value: float | None, reading: Reading) -> Reading:
    if reading.detector in DEAD:
        return Reading(reading.detector, dead_value, None, dead_value)
    return Reading(STUCK, 0, None, 100) if reading.detector == STUCK else reading


class LoopWithBrokenDetectors(StudiedLoop):
    """A loop whose readings pass through `broken` first."""

    broken: Breakage

    def step(self, batch: Batch, verdict: BatchVerdict | None = None) -> Decision:
        readings = tuple(map(self.broken, batch.readings))
        return super().step(replace(batch, readings=readings), verdict)


def _run(
    scenario: Scenario, settings: Settings, factor: float, seed: int, breakage: Breakage = unbroken
) -> tuple[float, float]:
    history = Recording(scenario.history, scenario.road.network)
    loop = LoopWithBrokenDetectors(scenario.road, settings, history=history)
    loop.forecast_factor, loop.broken = factor, breakage
    criteria = drive(loop, scenario, seed).criteria
    return criteria.tts_veh_h, criteria.queue_excess_veh_h


def _optimum(scenario: Scenario) -> tuple[float, float, float]:
    trace = simulate(scenario, "optimal", {}, seed=0)
    return trace.cost_veh_h or 0, trace.criteria.tts_veh_h, trace.criteria.queue_excess_veh_h


def start(
    pool: Executor,
    scenario: Scenario,
    factor: float = 1.0,
    breakage: Breakage = unbroken,
    **settings: object,
) -> Callable[[], list[float]]:
    """Starts a run per seed. The result gives their mean TTS and excess."""
    jobs = [
        pool.submit(_run, scenario, Settings.of(settings), factor, seed, breakage) for seed in SEEDS
    ]
    return lambda: np.mean([job.result() for job in jobs], axis=0).tolist()


def row(*cells: object) -> None:
    shown = (f"{cell:,.0f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(shown), "|", flush=True)


def above(value: float, base: float) -> str:
    return f"{value / base - 1:+.2%}"


def optimal(pool: Executor) -> None:
    row("Case", "Cost J", "Best known", "Difference", "TTS", "Excess")
    for n, (cost, tts, excess) in zip(
        CASES, pool.map(_optimum, map(ring_case, CASES)), strict=True
    ):
        known = float(CASES[n].optimum_cost_veh_h)
        row(n, cost, known, above(cost, known), tts, excess)


def cases(pool: Executor) -> None:
    row("Case", "TTS", "Excess", "Against the optimum", "Against tuned ALINEA")
    gaps = []
    contenders = grid([ring_case(n) for n in CASES], ["hierarchical"], {}, {})
    for n, entry in zip(CASES, compete(contenders, SEEDS, Runner(OUT)), strict=True):
        tts, excess, case = entry.mean(), entry.mean("queue_excess_veh_h"), CASES[n]
        gaps.append(tts / case.optimum_veh_h)
        row(n, tts, excess, above(tts, case.optimum_veh_h), above(tts, case.tuned_alinea_veh_h))
    row("Mean", "", "", above(float(np.mean(gaps)), 1), "")


def strategies(pool: Executor) -> None:
    row("Strategy", "TTS", "Excess")
    run = partial(start, pool, ring_case(4), 1.0)
    results = {
        strategy: run(strategy=strategy)
        for strategy in ("alinea", "hierarchical-paper", "hierarchical-direct")
    }
    results["alinea, tuned"] = run(strategy="alinea", alinea_gain=160, set_point=1.2)
    for name, result in results.items():
        row(name, *result())


def days(pool: Executor) -> None:
    row("Day", "TTS", "Excess", "Its optimum", "Difference")
    drawn = {day: ring_cases.other_day(day) for day in (11, 12, 13)}
    jobs = {
        day: (start(pool, drawn_day), pool.submit(_optimum, drawn_day))
        for day, drawn_day in drawn.items()
    }
    for day, (result, best) in jobs.items():
        row(day, *result(), best.result()[1], above(result()[0], best.result()[1]))


def forecast(pool: Executor) -> None:
    row("Forecast factor", "TTS", "Excess")
    results = {scale: start(pool, ring_case(4), scale) for scale in (0.9, 1.1)}
    for factor, result in results.items():
        row(str(factor), *result())


def surprises(pool: Executor) -> None:
    row("Plant", "TTS", "ALINEA tuned on it", "Difference")
    plants = {
        f"signs {signs}": ring_cases.other_plant(*signs)
        for signs in [(-1, -1, 1, 1), (1, -1, -1, 1), (-1, 1, 1, -1)]
    }
    plants |= {
        f"incident {place}": ring_cases.with_incident(*place)
        for place in [("L55", 45), ("L33", 60)]
    }
    jobs = {
        name: (start(pool, plant), pool.submit(tuned_alinea_veh_h, plant))
        for name, plant in plants.items()
    }
    for name, (result, alinea) in jobs.items():
        row(name, result()[0], alinea.result(), above(result()[0], alinea.result()))


def faults(pool: Executor) -> None:
    row("Dead detectors", "TTS", "Excess", "Against tuned ALINEA")
    kinds = {"send nothing": None, "send zeros": 0.0}
    jobs = {name: start(pool, ring_case(4), 1.0, partial(broken, it)) for name, it in kinds.items()}
    for name, result in jobs.items():
        row(name, *result(), above(result()[0], CASES[4].tuned_alinea_veh_h))


def light(pool: Executor) -> None:
    row("Demand factor", "TTS", "No control", "Difference")
    scenario = ring_cases.light_day(0.85)
    result, free = (
        start(pool, scenario),
        pool.submit(_run, scenario, Settings(strategy="none"), 1, 0),
    )
    row("0.85", result()[0], free.result()[0], above(result()[0], free.result()[0]))


PARTS = {
    part.__name__: part
    for part in (optimal, cases, strategies, days, forecast, surprises, faults, light)
}

if __name__ == "__main__":
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as workers:
        for name in sys.argv[1:] or PARTS:
            print(f"\n{name}")
            PARTS[name](workers)
