"""Finds the header and the times in a table of which nothing is known."""

import re
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import polars as pl

from motorway.errors import InputError
from motorway.io.grids import grids_of
from motorway.io.table import BLANKS, Header
from recordings import column_words as words
from recordings.time_formats import CLOCK, DAY_NUMBER, UnclearDateError, parse_time


def likely_header(path: Path, encoding: str | None) -> Header:
    """The widest row without a time that has a row with one below it."""
    found = []
    for grid in grids_of(path, encoding):
        rows = [(n, [it.strip(BLANKS) for it in row]) for n, row in enumerate(grid.top, 1)]
        rows = [(n, row) for n, row in rows if any(row) and not _is_units(row)]
        for (n, row), (_, below) in pairwise(rows):
            is_dated = [
                any(_is_time(cell) and not cell.isdigit() for cell in own) for own in (row, below)
            ]
            if not is_dated[0] and (is_dated[1] or any(map(_is_time, below))):
                found.append((sum(map(bool, row)), Header(grid, n, row)))
    if not found:
        raise undraftable(path, "it has no header with rows of times below it")
    return max(found, key=lambda candidate: candidate[0])[1]


def _is_units(row: list[str]) -> bool:
    return all(re.fullmatch(r"-?|[(\[].*[)\]]", it) for it in row)


def _is_time(text: str) -> bool:
    try:
        parse_time(text)
    except UnclearDateError:
        return bool(re.match(r"\d+[-/.]\w+[-/.]\d+", text))
    except ValueError:
        return bool(CLOCK.fullmatch(text.lower()))
    return True


def kind_of_time(name: str, cells: pl.Series) -> str | None:
    first, sample = cells[0], cells.head(2000)
    if words.meaning_of(name) == "travel_time" and re.fullmatch(r"-?[\d.,]+", first):
        return None
    if CLOCK.fullmatch(first.lower()) or (
        words.says(name, "clock|time|uhrzeit|zeit|tijd|heure") and re.match(r"0([.,]|$)", first)
    ):
        return "clock"
    # A bare number may as well be an id.
    if not _is_time(first) or (first.isdigit() and not words.says(name, words.DATE)):
        return None
    if re.fullmatch(r"\d{5}[.,]\d+|\d{10,}([.,]\d+)?", first) or (
        DAY_NUMBER.match(first) and sample.str.contains(r"[.,]\d*[1-9]").any()
    ):
        return "stamp"
    has_hours = sample.str.contains(r"\d:\d\d") & ~sample.str.contains(r"[T ]0?0:00(:00)?$")
    return "stamp" if has_hours.any() else "date"


def stamp_seconds(stamp: str) -> float | None:
    """Only the time of day counts here, so either order of day and month will do."""
    for is_day_first in (True, False):
        with suppress(ValueError):
            time = parse_time(stamp, lambda: is_day_first)  # noqa: B023 (called at once)
            return time.toordinal() * 86_400 + time.hour * 3600 + time.minute * 60 + time.second
    clock = CLOCK.search(stamp.lower())
    return int(clock[1]) * 3600 + int(clock[2]) * 60 if clock else None


def undraftable(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path}: it is in no known format, and no map can be drafted, as {cause}. "
        "Write a map file, and give that as --map."
    )
