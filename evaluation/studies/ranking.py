"""Ranks the controllers of one experiment, with 95% intervals over the seeds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evaluation.statistics import ConfidenceInterval
from evaluation.studies.jobs import Outcome
from evaluation.trace import EXTRAS


@dataclass(frozen=True)
class Entry:
    """One controller's runs, in the order of the seeds."""

    strategy: str
    label: str
    outcomes: list[Outcome]

    def values(self, measure: str = "tts_veh_h") -> list[float]:
        return [it["measures"][measure] for it in self.outcomes]

    def mean(self, measure: str = "tts_veh_h") -> float:
        return float(np.mean(self.values(measure)))

    @property
    def tts_veh_h(self) -> ConfidenceInterval:
        return ConfidenceInterval.of(self.values())

    def against(self, other: "Entry") -> ConfidenceInterval:
        """Seed by seed, since both saw the same day."""
        return ConfidenceInterval.of(np.subtract(self.values(), other.values()).tolist())


MEASURES = {
    "delay_veh_h": ("Delay, veh·h", 0),
    "fuel_l": ("Fuel, l", 0),
    "mean_wait_s": ("Mean wait, s", 0),
    "longest_wait_s": ("Longest wait, s", 0),
    "queue_excess_veh_h": ("Beyond limits, veh·h", 0),
    "equity_spread_min": ("Inequity, min", 2),
}


def ranked(entries: Sequence[Entry]) -> list[Entry]:
    return sorted(entries, key=Entry.mean)


def ranking_table(entries: Sequence[Entry]) -> list[list[str]]:
    """With a header. The first entry is the baseline."""
    baseline, best = entries[0], ranked(entries)[0]
    digits = int(best.mean() < 2000)
    header = ["", "TTS, veh·h", f"Against {baseline.strategy}", "%", "Against the best"]
    rows = [
        [
            it.label,
            it.tts_veh_h.text("", digits),
            "" if it is baseline else it.against(baseline).text("+", digits),
            "" if it is baseline else f"{it.mean() / max(baseline.mean(), 1e-9) - 1:+.1%}",
            "" if it is best else it.against(best).text("+", digits),
            *(f"{it.mean(name):,.{own}f}" for name, (_, own) in MEASURES.items()),
        ]
        for it in ranked(entries)
    ]
    return [header + [label for label, _ in MEASURES.values()], *rows]


def extras_table(entries: Sequence[Entry]) -> list[list[str]]:
    """SUMO's own measures, with a header; or nothing. Counts are summed over the seeds."""
    extras = {name: it for name, it in EXTRAS.items() if name in entries[0].outcomes[0]["measures"]}

    def cell(entry: Entry, name: str, digits: int) -> str:
        return f"{entry.mean(name) if digits else sum(entry.values(name)):,.{digits}f}"

    rows = [
        [it.label, *(cell(it, name, digits) for name, (_, digits) in extras.items())]
        for it in ranked(entries)
    ]
    return [["", *(label for label, _ in extras.values())], *rows] if extras else []
