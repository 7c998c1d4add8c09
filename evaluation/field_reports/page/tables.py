"""The report's tables, as text for the page and the terminal, and as numbers for CSV."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from evaluation.field_reports.analysis import Analysis, Sample
from evaluation.field_reports.measures import catalogue as measures
from evaluation.field_reports.measures.catalogue import Key

NOTHING = "\N{EN DASH}"
POOR_AVAILABILITY = 0.95


@dataclass(frozen=True)
class Cell:
    text: str
    is_clear: bool = False  # a difference whose interval leaves out zero


@dataclass(frozen=True)
class ReportTable:
    head: list[str]
    rows: list[list[Cell]]


def table(analysis: Analysis, arm: str, keys: Iterable[Key], by_place: bool = False) -> ReportTable:
    """A row for each key: an arm against the baseline, or the means of a routine report."""
    days, pair = analysis.samples[0], (analysis.arms[0], arm)
    if analysis.is_routine:
        head = [f"{it.label} ({len(it.days)})" for it in analysis.samples]
    else:
        head = [*pair, "Difference", *(it.label for it in analysis.samples[1:])]
    rows = []
    for key in keys:
        if analysis.is_routine:
            cells = [_mean(it, key, arm) for it in analysis.samples]
        else:
            cells = [Cell(_number(days.mean(key, it), key)) for it in pair]
            cells += [_difference(it, key, arm) for it in analysis.samples]
        rows.append([Cell(key.place if by_place else key.measure.label), *cells])
    return ReportTable(["", *head], rows)


def _mean(sample: Sample, key: Key, arm: str) -> Cell:
    margin = (
        f" ± {_number(interval.margin, key)}" if (interval := sample.interval(key, arm)) else ""
    )
    return Cell(_number(sample.mean(key, arm), key) + margin)


def _difference(sample: Sample, key: Key, arm: str) -> Cell:
    if (difference := sample.difference(key, arm)) is None:
        return Cell(NOTHING)
    pct = difference.pct(difference.value)
    share = (
        "" if pct is None or difference.baseline < abs(difference.value) / 2 else f" ({pct:+z.1f}%)"
    )
    text = (
        f"{difference.value:+z,.{key.measure.digits}f} ± {_number(difference.margin, key)}{share}"
    )
    return Cell(text, difference.is_clear)


def _number(value: float, key: Key) -> str:
    return NOTHING if math.isnan(value) else f"{value:z,.{key.measure.digits}f}"


def poor_detectors(analysis: Analysis) -> ReportTable:
    """The detectors with poor availability in any arm, the poorest first."""
    arms = [it for it in analysis.arms if analysis.samples[0].count(it)]
    shares = np.array([analysis.working.of(it) for it in arms]).T
    rows = [
        [Cell(analysis.detectors.ids[n]), *(Cell(f"{it:.0%}") for it in shares[n])]
        for n in np.argsort(shares.min(axis=1), kind="stable")
        if shares[n].min() < POOR_AVAILABILITY
    ]
    return ReportTable(["Detector", *arms], rows)


def day_by_day(analysis: Analysis) -> ReportTable:
    shown = measures.DEMAND, measures.TIME_SPENT, measures.DELAY, measures.AVAILABILITY
    rows = [
        [
            f"{day.day:%a} {day.day}",
            day.type if analysis.is_routine else day.arm,
            *(_number(day.values[Key(it)], Key(it)) for it in shown),
            "; ".join(dict.fromkeys(it.text for it in day.events)),
        ]
        for day in analysis.days
    ]
    head = ["Day", "Type" if analysis.is_routine else "Arm", *(it.label for it in shown), "Events"]
    return ReportTable(head, [list(map(Cell, it)) for it in rows])


def measure_rows(analysis: Analysis) -> Iterator[list[object]]:
    """The rows of report.csv, with the heading first."""
    yield [
        *("measure", "place", "sample", "arm", "days", "mean", "mean_low", "mean_high", "baseline"),
        *("difference", "difference_low", "difference_high", "difference_pct", "unadjusted"),
    ]
    for key in analysis.samples[0].columns:
        for sample in analysis.samples:
            for arm in analysis.arms:
                days = int(np.isfinite(sample.values(key, arm)).sum())
                interval = sample.interval(key, arm)
                means = sample.mean(key, arm), interval and interval.low, interval and interval.high
                row = [key.measure.name, key.place, sample.name, arm, days, *means]
                yield _rounded([*row, *_differences(sample, key, analysis.arms[0], arm)])


def _differences(sample: Sample, key: Key, baseline: str, arm: str) -> list[object]:
    if arm == baseline:
        return [None] * 6
    plain = sample.mean(key, arm) - sample.mean(key, baseline)
    if (difference := sample.difference(key, arm)) is None:
        return [baseline, None, None, None, None, plain]
    return [
        baseline,
        difference.value,
        difference.low,
        difference.high,
        difference.pct(difference.value),
        plain,
    ]


def day_rows(analysis: Analysis) -> Iterator[list[object]]:
    """The rows of days.csv, with the heading first."""
    keys = list(analysis.days[0].values)
    names = [f"{it.measure.name} {it.place}".strip() for it in keys]
    yield [
        "date",
        "arm",
        "type",
        "events",
        *names,
        *(f"travel_time_min {it.name}" for it in analysis.routes),
    ]
    for day in analysis.days:
        events = " ".join(sorted({it.kind for it in day.events}))
        minutes = [float(it.minutes @ it.share) for it in day.trips]
        yield _rounded([day.day, day.arm, day.type, events, *map(day.values.get, keys), *minutes])


def _rounded(row: list[object]) -> list[object]:
    return [round(value, 4) + 0 if isinstance(value, float) else value for value in row]
