"""Guesses which columns of a table hold its dates and times."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

import polars as pl

from motorway.readings import MAX_INTERVAL_S, UNDATED_DAY
from recordings import column_words as words
from recordings.formats.table_stamps import SAMPLE_STAMPS, unit_of
from recordings.time_formats import CLOCK, DAY_NUMBER, MONTHS, UnclearDateError, parse_time
from recordings.time_spans import are_spans, start_of
from recordings.times import TimeUnit, seconds_of_day

NUMBERED_STEPS_S = (20, MAX_INTERVAL_S)  # so that steps of 5 or 15 are minutes, and 30 seconds
LARGEST = {"year": 2200, "month": 12, "day": 31, "hour": 24, "minute": 59, "second": 59}


@dataclass(frozen=True)
class StampColumns:
    date: list[str]  # none, one, or those of the year, month and day
    time: list[str]  # empty if no column holds the time of day
    unit: TimeUnit | None
    has_spans: bool
    others: list[str]  # the columns that hold no date or time


def stamp_columns(cells: pl.DataFrame, names: list[str]) -> StampColumns:
    parts = _parts(cells, names)
    split_date = [parts[part] for part in ("year", "month", "day") if part in parts]
    split_time = [parts[part] for part in takewhile(parts.get, ("hour", "minute", "second"))]
    split_date, split_time = split_date * (len(split_date) == 3), split_time * (len(split_time) > 1)
    kinds: dict[str | None, list[str]] = defaultdict(list)
    for name in names:
        if name not in (*split_date, *split_time):
            kinds[_kind_of_time(name, cells[name].drop_nulls())].append(name)
    # A column that hardly changes, such as the time of the export, stamps no rows.
    stamps, clocks = (_changing_first(cells, kinds[kind]) for kind in ("stamp", "clock"))
    date, time, unit = split_date or kinds["date"][:1], split_time or clocks[:1], None
    # A whole stamp may have seconds or an offset, which columns for its parts lack.
    is_whole = stamps and time and cells[stamps[0]].n_unique() >= cells[time].n_unique()
    if stamps and (not (date and time) or (is_whole and (split_date or split_time))):
        date, time = [], stamps[:1]
    elif not time:
        time, unit = _numbered_time(cells, kinds[None])
    if not time and (at_midnight := [name for name in date if ":" in cells[name].drop_nulls()[0]]):
        date, time = [], at_midnight[:1]
    has_spans = len(time) == 1 and are_spans(cells[time[0]].drop_nulls().head(SAMPLE_STAMPS))
    others = [name for name in kinds[None] if name not in time]
    return StampColumns(date, time, unit, has_spans, others)


def _changing_first(cells: pl.DataFrame, names: list[str]) -> list[str]:
    most = max((cells[name].n_unique() for name in names), default=0)
    return sorted(names, key=lambda name: 2 * cells[name].n_unique() <= most)


def _parts(cells: pl.DataFrame, names: list[str]) -> dict[str, str]:
    """The columns that hold a year, month, day, hour, minute or second."""
    found: dict[str, str] = {}
    for name in names:
        if part := words.part_of_stamp(name):
            texts = cells[name].drop_nulls()
            fits = texts.cast(pl.Float64, strict=False).is_between(0, LARGEST[part])
            if part == "month":
                fits |= texts.str.to_lowercase().str.head(3).is_in(MONTHS)
            if 2 * fits.sum() > len(texts):
                found.setdefault(part, name)
    return found


def _numbered_time(cells: pl.DataFrame, names: list[str]) -> tuple[list[str], TimeUnit | None]:
    """The column whose numbers are times of day, such as minutes from midnight."""
    for name in names:
        times = cells[name].drop_nulls()
        if words.says(name, words.TIME) and (unit := unit_of(times, *NUMBERED_STEPS_S)):
            return [name], unit
    return [], None


def is_time(text: str) -> bool:
    text = start_of(text)
    try:
        parse_time(text)
    except UnclearDateError:
        return bool(re.match(r"\d+[-/.]\w+[-/.]\d+", text))
    except ValueError:
        return bool(CLOCK.fullmatch(text.lower()))
    return True


def _kind_of_time(name: str, cells: pl.Series) -> str | None:
    """Whether a column holds a "date", a time of day ("clock"), both ("stamp"), or neither."""
    first, sample = cells[0], cells.head(2000)
    if words.meaning_of(name) == "travel_time" and re.fullmatch(r"-?[\d.,]+", first):
        return None
    if CLOCK.fullmatch(start_of(first).lower()) or (
        words.says(name, "clock|time|uhrzeit|zeit|tijd|heure") and re.match(r"0([.,]|$)", first)
    ):
        return "clock"
    # A bare number may as well be an id.
    if not is_time(first) or (first.isdigit() and not words.says(name, words.DATE)):
        return None
    if re.fullmatch(r"\d{5}[.,]\d+|\d{10,}([.,]\d+)?", first) or (
        DAY_NUMBER.match(first) and sample.str.contains(r"[.,]\d*[1-9]").any()
    ):
        return "stamp"
    has_hours = sample.str.contains(r"\d:\d\d") & ~sample.str.contains(r"[T ]0?0:00(:00)?$")
    return "stamp" if has_hours.any() else "date"


def stamp_seconds(stamp: str, unit: TimeUnit | None) -> float | None:
    """Only the time of day counts here, so either order of day and month will do."""
    if unit:
        with suppress(ValueError):
            return seconds_of_day(stamp.rpartition(" ")[2], unit)
        return None
    clock = CLOCK.search(stamp.lower())
    for text in (stamp, f"{UNDATED_DAY.date()} {clock[0] if clock else 'none'}"):
        for is_day_first in (True, False):
            with suppress(ValueError):
                time = parse_time(text, partial(bool, is_day_first)).replace(tzinfo=None)
                return (time - UNDATED_DAY).total_seconds()
    return None
