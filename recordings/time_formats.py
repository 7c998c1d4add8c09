"""The ways in which people and programs spell a date and time."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2}
ZONE_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5}
ZONE_HOURS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
EXCEL_EPOCH = datetime(1899, 12, 30)
ISO_CURE = "Write it like 2026-03-05T16:00:30+01:00."

CLOCK = re.compile(
    r"(?:(?<=\d)t)?(?<!\d)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    rf"\s*({'|'.join(ZONE_HOURS)})?\s*(?:([+-])(\d\d):?(\d\d)?)?"
)
FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(at|of)\b")
DAY_NUMBER = re.compile(r"(\d{5})([.,]0+)?(?= |$)")  # as Excel counts days
DAY_SHARE = re.compile(r"(.*\d{4}.*) (0|0?[.,]\d+|\d[.,]\d+e-\d+)")  # and times of day
YEAR_LAST = re.compile(r"(?<![\d:])(\d{1,2})[/-](\d{1,2})[/-]\d{4}")
YEAR_FIRST_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")
DOTTED_IN_NAME = re.compile(r"(?<![\d.])(\d\d?)\.(\d\d?)\.((?:19|20)\d\d)(?!\d)")


class UnclearDateError(ValueError):
    """A date that could have its day or its month first."""


def parse_time(text: str, is_day_first: Callable[[], bool | None] = lambda: None) -> datetime:
    """Raises a ValueError whose message follows the text. The result may have no offset.

    `is_day_first` is called only for dates like 05/03/2026. It returns None if it cannot tell.
    """
    try:
        if re.fullmatch(r"\d{5}([.,]\d+)?", text):  # Excel's count of days
            return EXCEL_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
        if re.fullmatch(r"1\d{9}(\.\d+)?|1\d{12}", text):  # Unix seconds, or milliseconds
            return datetime.fromtimestamp(float(text) / (1000 if float(text) > 1e11 else 1), UTC)
        if re.fullmatch(r"\d{12}(\d\d)?", text):
            return datetime.fromisoformat(f"{text[:8]}T{text[8:]}")
        with suppress(ValueError):
            return datetime.fromisoformat(text)
        return _spelled(text.lower(), is_day_first)
    except UnclearDateError:
        raise
    except (ValueError, OverflowError):
        raise ValueError(f"is not a date and time. {ISO_CURE}") from None


def shows_day_first(text: str) -> bool | None:
    """What a date like 25/03/2026 proves about the others in its file."""
    match = YEAR_LAST.search(text)
    if match is None or (int(match[1]) > 12) == (int(match[2]) > 12):
        return None
    return int(match[1]) > 12


def date_in(name: str) -> datetime | None:
    """The one date in a file's or a sheet's name, like 2026-03-05, 20260305 or 5.3.2026."""
    spellings = [
        *(found.group(1, 3, 4) for found in YEAR_FIRST_IN_NAME.finditer(name)),
        *(found.group(3, 2, 1) for found in DOTTED_IN_NAME.finditer(name)),
    ]
    dates = set()
    for year, month, day in spellings:
        with suppress(ValueError):
            dates.add(datetime(int(year), int(month), int(day)))
    return dates.pop() if len(dates) == 1 else None


def _spelled(text: str, is_day_first: Callable[[], bool | None]) -> datetime:
    clock = CLOCK.search(text)
    if clock is None and (split := DAY_SHARE.fullmatch(text)):
        seconds = round(float(split[2].replace(",", ".")) * 86_400)
        return _date(split[1], is_day_first) + timedelta(seconds=seconds)
    if clock is None:
        return _date(text, is_day_first)
    day = _date(f"{text[: clock.start()]} {text[clock.end() :]}", is_day_first)
    hour, minute, second = (
        float((digits or "0").replace(",", ".")) for digits in clock.groups()[:3]
    )
    half, zone, sign, offset_h, offset_min = clock.groups()[3:]
    if minute >= 60 or second >= 60 or (hour > 12 if half else (hour, minute, second) > (24, 0, 0)):
        raise ValueError
    if half:
        hour = hour % 12 + 12 * (half == "p")
    if sign:
        offset = timedelta(hours=int(offset_h), minutes=int(offset_min or 0))
        day = day.replace(tzinfo=timezone(offset if sign == "+" else -offset))
    elif zone:
        day = day.replace(tzinfo=timezone(timedelta(hours=ZONE_HOURS[zone])))
    return day + timedelta(hours=hour, minutes=minute, seconds=second)


def _date(text: str, is_day_first: Callable[[], bool | None]) -> datetime:
    if number := DAY_NUMBER.fullmatch(text.strip()):
        return EXCEL_EPOCH + timedelta(days=int(number[1]))
    parts = re.findall(r"\d+|[^\W\d_]+", FILLER.sub(" ", text))
    if len(parts) == 1 and len(parts[0]) == 8:
        return datetime.fromisoformat(parts[0])
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif len(third) != 4:
        raise UnclearDateError(f"has no year of four digits, so its order is unclear. {ISO_CURE}")
    elif first.isalpha():
        month, day, year = parts
    elif second.isalpha() or "." in text or int(first) == int(second):
        day, month, year = parts
    else:
        day_first = is_day_first()
        if day_first is None:
            day_first = shows_day_first(text)
        if day_first is None:
            raise UnclearDateError(f"may have its day or its month first. {ISO_CURE}")
        day, month, year = parts if day_first else (second, first, third)
    return datetime(
        int(year), MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month), int(day)
    )
