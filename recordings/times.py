"""From time stamps, as they are written, to UTC."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import polars as pl
from pydantic import BeforeValidator

from motorway.io.table import Table
from recordings.time_formats import CLOCK, DAY_NUMBER, parse_time, shows_day_first
from recordings.time_spans import start_of

EARLIEST_YEAR, LATEST_YEAR = 1970, 2200
TIME = pl.Datetime("us", "UTC")
PARSED = pl.Schema(
    {"stamp": pl.String(), "time": TIME, "later_time": TIME, "ends_change": pl.Boolean()}
)
REMEMBERED_STAMPS = 100_000  # a file sorted by detector repeats them all for each one
INSTANT = timedelta(microseconds=1)
CLOCK_REACH = timedelta(hours=2)

TimeUnit = Literal["seconds", "minutes", "hours", "days", "hhmm"]
SECONDS_PER_UNIT = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400}


def _parse_field(given: object) -> object:
    try:
        return parse_time(given.strip()) if isinstance(given, str) else given
    except ValueError as error:
        raise ValueError(f"'{given}' {error}") from None


Stamp = Annotated[datetime, BeforeValidator(_parse_field)]  # a field of a YAML file


def in_utc(time: datetime, zone: ZoneInfo, now: datetime | None = None) -> datetime:
    """A live feed's clock, `now`, shows which pass through a repeated hour is meant."""
    _check_year(time)
    if now and (nearest := nearest_pass(*meanings(time, zone)[:2], now)):
        return nearest
    if time.tzinfo is None:
        time = time.replace(tzinfo=zone)
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            raise ValueError(f"falls in a change of daylight saving in {zone}. Add its offset.")
    return time.astimezone(UTC)


def nearest_pass(first: datetime, second: datetime, now: datetime) -> datetime | None:
    """Of a stamp's two meanings, the one nearer to `now`.

    None for a time that the clocks skipped, and where `now` is too far from both to decide.
    """
    nearest = min(first, second, key=lambda time: abs(time - now))
    return nearest if first <= second and abs(nearest - now) <= CLOCK_REACH else None


def _check_year(time: datetime) -> None:
    if not EARLIEST_YEAR <= time.year <= LATEST_YEAR:
        raise ValueError(f"is not between {EARLIEST_YEAR} and {LATEST_YEAR}. Correct the year.")


def meanings(time: datetime, zone: ZoneInfo) -> tuple[datetime, datetime, bool]:
    """A stamp in UTC by the clock before a change and after it, and whether it ends the change.

    Where nothing changes, the two are equal. In the hour that is skipped, the first is the later.
    """
    _check_year(time)
    if time.tzinfo is not None:
        return time.astimezone(UTC), time.astimezone(UTC), False

    def both(local: datetime) -> list[datetime]:
        return [local.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1)]

    (before, after), (just_before, just_after) = both(time), both(time - INSTANT)
    # An interval that ends as the clocks change may be stamped by the old clock.
    if before > after and just_before == just_after:
        return before, before, False
    if before == after and just_before < just_after:
        return just_before + INSTANT, after, True
    return before, after, False


def seconds_of_day(text: str, unit: TimeUnit) -> float:
    """For a time that is a bare number. Raises a ValueError, as `parse_time` does."""
    number = float(text.replace(",", ".")) if re.fullmatch(r"\d{1,8}([.,]\d+)?", text) else -1
    hours, minutes = divmod(number, 100)
    if number < 0 or (unit == "hhmm" and (minutes not in range(60) or number > 2400)):
        raise ValueError(f"is not a time of day in {unit}. Correct it, or time_unit in the map.")
    if unit == "hhmm":
        return 3600 * hours + 60 * minutes
    return number if unit == "seconds" else round(number * SECONDS_PER_UNIT[unit])


def shown_day_first(stamps: Iterable[str]) -> bool | None:
    return next((order for order in map(shows_day_first, stamps) if order is not None), None)


@dataclass(frozen=True)
class TimesOfDay:
    """What completes stamps that have no date, or whose time is a bare number or a span."""

    day: datetime | None = None
    unit: TimeUnit | None = None
    has_spans: bool = False


class StampReader:
    """Reads one file's stamps. Those without an offset are local to `zone`."""

    def __init__(
        self,
        zone: ZoneInfo,
        all_stamps: Callable[[], Iterable[str]],
        date_format: str | None = None,
        day_first_in: Callable[[Iterable[str]], bool | None] = shown_day_first,
        times_of_day: TimesOfDay = TimesOfDay(),
    ) -> None:
        """If a date could be read either way, `day_first_in` is asked about `all_stamps`."""
        self.zone, self._date_format, self._times_of_day = zone, date_format, times_of_day
        self._is_day_first = cache(lambda: day_first_in(all_stamps()))
        self._parsed = pl.DataFrame(schema=PARSED)

    def read(self, table: Table, column: str) -> pl.DataFrame:
        """Each row's `meanings`, as the columns time, later_time and ends_change."""
        cells = table.cells[column]
        if len(self._parsed) > REMEMBERED_STAMPS:
            self._parsed = self._parsed.clear()
        texts, found, problems = cells.unique(maintain_order=True), [], {}
        texts = texts.filter(~texts.is_in(self._parsed["stamp"].implode()))
        for text in texts:
            try:
                found.append((text, *meanings(self._parse(text), self.zone)))
            except ValueError as error:
                problems[text] = f"{error}{self._other_cure(text)}"
            except OverflowError:
                problems[text] = f"lies after the year {LATEST_YEAR}. Correct it."
        if problems:
            table.refuse(cells.is_in(list(problems)), column, next(iter(problems.values())))
        self._parsed = pl.concat([self._parsed, pl.DataFrame(found, PARSED, orient="row")])
        return cells.to_frame("stamp").join(self._parsed, "stamp", "left", maintain_order="left")

    def _other_cure(self, text: str) -> str:
        if self._date_format or self._times_of_day != TimesOfDay():
            return ""
        is_number = re.search(r"(^| )\d{1,5}([.,]\d+)?$", text)
        return f" Or give {'time_unit' if is_number else 'date_format'} in a map file."

    def _parse(self, text: str) -> datetime:
        day, unit = self._times_of_day.day, self._times_of_day.unit
        if self._times_of_day.has_spans:
            text = start_of(text)
        if unit:
            date, _, number = ("", "", text) if day else text.rpartition(" ")
            since_midnight = timedelta(seconds=seconds_of_day(number, unit))
            return (day or self._parse_dated(date)) + since_midnight
        if day is None:
            return self._parse_dated(text)
        # One span among plain times would pass for a time with an offset.
        if not CLOCK.fullmatch(text.lower()) or "-" in text:
            raise ValueError("is not a plain time of day. Write it like 16:30.")
        return parse_time(f"{day.date()} {text}")

    def _parse_dated(self, text: str) -> datetime:
        if self._date_format is None or DAY_NUMBER.match(text):
            return parse_time(text, self._is_day_first)
        try:
            if " 24:00" in text:  # the end of the day
                midnight = text.replace(" 24:00", " 00:00")
                return datetime.strptime(midnight, self._date_format) + timedelta(days=1)
            return datetime.strptime(text, self._date_format)
        except ValueError:
            try:
                return datetime.fromisoformat(text)  # as a workbook's date cells arrive
            except ValueError:
                problem = f"does not fit date_format '{self._date_format}'. Correct one of them."
                raise ValueError(problem) from None
