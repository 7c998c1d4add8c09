"""Reads a column of time stamps."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import polars as pl

from recordings.table import Table

EARLIEST_YEAR, LATEST_YEAR = 1970, 2200


def utc_times(table: Table, column: str, zone: ZoneInfo) -> pl.Series:
    """A stamp without an offset is the network's local time."""
    cells = table.cells[column]
    parsed = {}
    for text in cells.unique(maintain_order=True):
        try:
            parsed[text] = in_utc(_parse(text), zone)
        except ValueError as error:
            table.refuse(cells == text, column, str(error))
    return cells.replace_strict(parsed, return_dtype=pl.Datetime("us", "UTC"))


def in_utc(time: datetime, zone: ZoneInfo) -> datetime:
    if not EARLIEST_YEAR <= time.year <= LATEST_YEAR:
        raise ValueError(f"is not between {EARLIEST_YEAR} and {LATEST_YEAR}. Correct the year.")
    if time.tzinfo is None:
        time = time.replace(tzinfo=zone)
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            raise ValueError(f"falls in a change of daylight saving in {zone}. Add its offset.")
    return time.astimezone(UTC)


def _parse(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(
            "is not an ISO 8601 time. Write it like 2026-03-05T16:00:30+01:00."
        ) from None
