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


def table(study: Analysis, arm: str, keys: Iterable[Key], by_place: bool = False) -> ReportTable:
    """A row for each key: an arm against the baseline, or the means of a routine report."""
    days, pair = study.samples[0], (study.arms[0], arm)
    if study.is_routine:
        head = [f"{it.label} ({len(it.days)})" for it in study.samples]
    else:
        head = [*pair, "Difference", *(it.label for it in study.samples[1:])]
    rows = []
    for key in keys:
        if study.is_routine:
            cells = [_mean(it, key, arm) for it in study.samples]
        else:
            cells = [Cell(_number(days.mean(key, it), key)) for it in pair]
            cells += [_difference(it, key, arm) for it in study.samples]
        rows.append([Cell(key.place if by_place else key.measure.label), *cells])
    return ReportTable(["", *head], rows)


def _mean(sample: Sample, key: Key, arm: str) -> Cell:
    margin = f" ± {_number(it.margin, key)}" if (it := sample.interval(key, arm)) else ""
    return Cell(_number(sample.mean(key, arm), key) + margin)


def _difference(sample: Sample, key: Key, arm: str) -> Cell:
    if (found := sample.difference(key, arm)) is None:
        return Cell(NOTHING)
    pct = found.pct(found.value)
    share = "" if pct is None or found.baseline < abs(found.value) / 2 else f" ({pct:+z.1f}%)"
    text = f"{found.value:+z,.{key.measure.digits}f} ± {_number(found.margin, key)}{share}"
    return Cell(text, found.is_clear)


def _number(value: float, key: Key) -> str:
    return NOTHING if math.isnan(value) else f"{value:z,.{key.measure.digits}f}"


def poor_detectors(study: Analysis) -> ReportTable:
    """The poorest first."""
    arms = [it for it in study.arms if study.samples[0].count(it)]
    shares = np.array([study.working.of(it) for it in arms]).T
    rows = [
        [Cell(study.detectors.ids[n]), *(Cell(f"{it:.0%}") for it in shares[n])]
        for n in np.argsort(shares.min(axis=1), kind="stable")
        if shares[n].min() < POOR_AVAILABILITY
    ]
    return ReportTable(["Detector", *arms], rows)


def day_by_day(study: Analysis) -> ReportTable:
    shown = measures.DEMAND, measures.TIME_SPENT, measures.DELAY, measures.AVAILABILITY
    rows = [
        [
            f"{day.day:%a} {day.day}",
            day.type if study.is_routine else day.arm,
            *(_number(day.values[Key(it)], Key(it)) for it in shown),
            "; ".join(dict.fromkeys(it.text for it in day.events)),
        ]
        for day in study.days
    ]
    head = ["Day", "Type" if study.is_routine else "Arm", *(it.label for it in shown), "Events"]
    return ReportTable(head, [list(map(Cell, it)) for it in rows])


def measure_rows(study: Analysis) -> Iterator[list[object]]:
    """For report.csv."""
    yield [
        *("measure", "place", "sample", "arm", "days", "mean", "mean_low", "mean_high", "baseline"),
        *("difference", "difference_low", "difference_high", "difference_pct", "unadjusted"),
    ]
    for key in study.samples[0].columns:
        for sample in study.samples:
            for arm in study.arms:
                days, own = (
                    int(np.isfinite(sample.values(key, arm)).sum()),
                    sample.interval(key, arm),
                )
                means = sample.mean(key, arm), own and own.low, own and own.high
                row = [key.measure.name, key.place, sample.name, arm, days, *means]
                yield _rounded([*row, *_differences(sample, key, study.arms[0], arm)])


def _differences(sample: Sample, key: Key, baseline: str, arm: str) -> list[object]:
    if arm == baseline:
        return [None] * 6
    plain = sample.mean(key, arm) - sample.mean(key, baseline)
    if (it := sample.difference(key, arm)) is None:
        return [baseline, None, None, None, None, plain]
    return [baseline, it.value, it.low, it.high, it.pct(it.value), plain]


def day_rows(study: Analysis) -> Iterator[list[object]]:
    """For days.csv."""
    keys = list(study.days[0].values)
    names = [f"{it.measure.name} {it.place}".strip() for it in keys]
    yield [
        "date",
        "arm",
        "type",
        "events",
        *names,
        *(f"travel_time_min {it.name}" for it in study.routes),
    ]
    for day in study.days:
        events = " ".join(sorted({it.kind for it in day.events}))
        minutes = [float(it.minutes @ it.share) for it in day.trips]
        yield _rounded([day.day, day.arm, day.type, events, *map(day.values.get, keys), *minutes])


def _rounded(row: list[object]) -> list[object]:
    return [round(it, 4) + 0 if isinstance(it, float) else it for it in row]
