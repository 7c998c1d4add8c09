"""What each strategy would have saved on recorded days, as a range over their variants."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from evaluation.progress import Progress, no_progress
from evaluation.scenarios.scenario import Scenario
from evaluation.simulation.closed_loop import simulate
from evaluation.simulation.reproduction import Reproduction
from evaluation.simulation.variants import variants
from evaluation.studies.pool import in_processes
from evaluation.trace import Trace
from motorway.units import Array

BASELINE = "none"


@dataclass(frozen=True)
class Savings:
    strategies: list[str]  # without the baseline
    veh_h: Array  # of time spent: by strategy, day and variant
    as_fitted: list[Trace]  # the first day's runs, the baseline's first

    def range_veh_h(self, strategy: str, days: list[int]) -> tuple[float, float]:
        """The least and the most, as a mean over the days.

        More days do not narrow it, since a model that is wrong on one is wrong on all.
        """
        own = self.veh_h[self.strategies.index(strategy), days]
        return float(own.min(axis=1).mean()), float(own.max(axis=1).mean())

    def table(self, matches: Sequence[Reproduction]) -> list[list[str]]:
        """For the page and the terminal alike, with the heading first."""
        rows = [["Time saved, veh·h", *self.strategies]]
        for day, match in enumerate(matches):
            cells = (self._text(it, [day], not match.doubts()) for it in self.strategies)
            rows.append([str(match.day), *cells])
        sound = [day for day, match in enumerate(matches) if not match.doubts()]
        if len(sound) > 1:
            cells = (self._text(it, sound) for it in self.strategies)
            rows.append([f"Mean of {len(sound)} supported days", *cells])
        return rows

    def _text(self, strategy: str, days: list[int], is_supported: bool = True) -> str:
        least, most = map(round, self.range_veh_h(strategy, days))
        figure = f"{least:,} to {most:,}" if self.veh_h.shape[-1] > 1 else f"{least:,}"
        if not is_supported:
            return f"not supported ({figure})"
        verdict = "a gain" if least > 0 else "a loss" if most < 0 else "no clear gain"
        return f"{figure}: {verdict}" if self.veh_h.shape[-1] > 1 else figure


def savings(
    days: Sequence[Scenario],
    strategies: Sequence[str],
    settings: Mapping[str, object],
    seed: int,
    count: int,
    progress: Progress = no_progress,
) -> Savings:
    """With nine variants, a tenth would lie within their range four times in five."""
    names = list(dict.fromkeys([BASELINE, *strategies]))
    count = count if len(names) > 1 else 1
    roads = [variants(it, count, seed) for it in days]
    tasks = {
        (n, day, variant): (roads[day][variant], names[n], settings, seed + variant)
        for n, day, variant in product(range(len(names)), range(len(days)), range(count))
    }
    tts_veh_h, as_fitted = np.empty((len(names), len(days), count)), {}
    for done, (key, trace) in enumerate(in_processes(_run, tasks, workers=None), 1):
        tts_veh_h[key] = trace.criteria.tts_veh_h
        if key[1:] == (0, 0):
            as_fitted[key[0]] = trace
        progress(done / len(tasks))
    traces = [as_fitted[n] for n in range(len(names))]
    return Savings(names[1:], tts_veh_h[0] - tts_veh_h[1:], traces)


def _run(task: tuple[Scenario, str, Mapping[str, object], int]) -> Trace:
    return simulate(*task)
