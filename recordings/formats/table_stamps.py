"""What a table's stamps leave unsaid: their date, their unit, and how often a detector reports."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import get_args

import numpy as np
import polars as pl

from motorway.assembly import STAMP_TOLERANCE_SHARE
from motorway.io.table import Table
from motorway.readings import MIN_INTERVAL_S, UNDATED_DAY
from recordings.column_map import ColumnMap
from recordings.rows import PIECE_ROWS, ReadContext
from recordings.time_formats import CLOCK, date_in
from recordings.time_spans import are_spans, start_of
from recordings.times import SECONDS_PER_UNIT, TimesOfDay, TimeUnit, seconds_of_day

SAMPLE_STAMPS = 500
BARE_NUMBER = r"^\d{1,5}([.,]\d+)?$"
STEP_TOLERANCE_SHARE = 0.02  # hours and days are written with few decimals
PACE = "pace_s"
LEAST_GAPS, STEADY_SHARE = 3, 0.7


def joined_stamp(columns: Mapping[str, Sequence[str]]) -> pl.Expr:
    """Each row's date and time as one text, from however many columns the map names for them."""
    dates, times = columns.get("date", ()), columns["time"]
    time = _joined(times, ":") if times[1:] else pl.col(times[0])
    if not dates:
        return time
    if dates[1:]:  # the year is known to come first, so two digits will do
        return _joined(dates, "-").str.replace(r"^(\d\d-)", "20${1}") + " " + time
    # A workbook gives its dates a time, and its times may have a date.
    day = pl.col(dates[0]).str.replace(r"[T ]0?0:00(:00(\.0+)?)?$", "")
    return day + " " + time.str.replace(r"^\d{4}-\d\d-\d\d[T ]", "")


def _joined(names: Sequence[str], separator: str) -> pl.Expr:
    parts = (pl.col(name).str.replace(r"[.,]0+$", "").str.zfill(2) for name in names)
    return pl.concat_str(parts, separator=separator)


def times_of_day(table: Table, layout: ColumnMap, context: ReadContext) -> TimesOfDay:
    """How to complete the stamps of a sheet, judged by its first piece."""
    names, unit = layout.columns["time"], layout.time_unit
    times = table.cells.select(joined_stamp({"time": names})).to_series()
    times = times.unique(maintain_order=True).head(SAMPLE_STAMPS)
    is_dated, has_spans = "date" in layout.columns, are_spans(times)
    if not unit and (step_s := layout.interval_s) and not layout.per_vehicle:
        unit = unit_of(times, step_s, step_s)
        if unit and not (is_dated and unit == "days"):  # a spreadsheet's own way to keep times
            context.warn(
                f"{table.path}: by their steps, the numbers under '{names[0]}' are read as times "
                f"of day in {unit}. Give time_unit in the map."
            )
    if is_dated:
        return TimesOfDay(None, unit, has_spans)
    clocks = (CLOCK.fullmatch(start_of(time).lower()) for time in times)
    is_undated = unit or 2 * sum(map(bool, clocks)) > len(times)
    day = (layout.date or _day_of(table, context)) if is_undated else None
    return TimesOfDay(day, unit if day else None, has_spans)


def _day_of(table: Table, context: ReadContext) -> datetime | None:
    named = date_in(table.sheet or "") or date_in(table.path.name)
    if context.is_live:  # a stand-in date would throw the feed's clock back
        return named
    day = named or UNDATED_DAY
    context.warn(
        f"{table.path}: its times have no date, so they are put on {day.date()}"
        + (", as its name says." if named else ". Give date in a map file.")
    )
    return day


def unit_of(times: pl.Series, least_step_s: float, most_step_s: float) -> TimeUnit | None:
    """The one unit in which bare numbers are times of day that lie so far apart."""
    numbers = times.filter(times.str.contains(BARE_NUMBER)).unique()
    if len(numbers) < 2 or 2 * len(numbers) <= times.n_unique():
        return None
    low_s, high_s = (
        least_step_s * (1 - STEP_TOLERANCE_SHARE),
        most_step_s * (1 + STEP_TOLERANCE_SHARE),
    )
    fitting: dict[TimeUnit, float] = {}
    for unit in get_args(TimeUnit):
        with suppress(ValueError):
            times_s = np.sort([seconds_of_day(number, unit) for number in numbers])
            step_s = np.quantile(np.diff(times_s), 0.5, method="lower")
            if times_s[-1] <= SECONDS_PER_UNIT["days"] and low_s <= step_s <= high_s:
                fitting[unit] = times_s[-1] - times_s[0]
    if numbers.str.contains(r"^0\d{3}$").any() and "hhmm" in fitting:
        return "hhmm"
    # From 655 to 700 is one step as hhmm, but a gap as minutes. Within an hour, nothing shows it.
    closest = [unit for unit, span_s in fitting.items() if span_s == min(fitting.values())]
    return closest[0] if len(closest) == 1 else None


def with_pace(pieces: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Adds PACE: a row's interval, or less if its detector steadily reports more often."""
    paces_s: dict[str, float] = {}
    for rows in _gathered(pieces):
        paces_s |= _steady_gaps_s(rows)
        pace_s = pl.col("detector").replace_strict(paces_s, default=None, return_dtype=pl.Float64)
        is_faster = pace_s < (1 - STAMP_TOLERANCE_SHARE) * pl.col("interval_s")
        yield rows.with_columns(pl.when(is_faster).then(pace_s).otherwise("interval_s").alias(PACE))


def _steady_gaps_s(rows: pl.DataFrame) -> dict[str, float]:
    found = {}
    times = rows.group_by("detector", "lane", maintain_order=True).agg(pl.col("time").dt.epoch())
    for name, times_us in zip(times["detector"], times["time"], strict=True):
        if name in found or len(gaps_s := np.diff(np.unique(times_us)) / 1e6) < LEAST_GAPS:
            continue
        usual_s = float(MIN_INTERVAL_S * round(np.median(gaps_s) / MIN_INTERVAL_S))
        if np.mean(abs(gaps_s - usual_s) <= STAMP_TOLERANCE_SHARE * usual_s) >= STEADY_SHARE:
            found[name] = usual_s
    return found


def _gathered(pieces: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Joins small pieces, since one of a whole district has few stamps of each station."""
    held: list[pl.DataFrame] = []
    for piece in pieces:
        held.append(piece)
        if sum(map(len, held)) >= PIECE_ROWS:
            yield pl.concat(held)
            held = []
    if held:
        yield pl.concat(held)
