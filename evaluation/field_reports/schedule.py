"""The types of day, and the schedule of a trial: which arm runs on which day."""

import random
from collections.abc import Collection, Sequence
from datetime import date, timedelta
from enum import StrEnum

from motorway.files.holidays import Holidays

TURNS_PER_BLOCK = 2  # of each arm. With one, every other day could be foretold
SATURDAY = 5


class DayType(StrEnum):
    WEEKDAY = "weekday"
    WEEKEND = "weekend"
    HOLIDAY = "holiday"


def type_of(day: date, holidays: Holidays) -> DayType:
    if holidays.include(day):
        return DayType.HOLIDAY
    return DayType.WEEKDAY if day.weekday() < SATURDAY else DayType.WEEKEND


def dates_between(first: date, last: date) -> list[date]:
    """Both ends are included."""
    return [first + timedelta(days=n) for n in range((last - first).days + 1)]


def drawn_schedule(
    arms: Sequence[str],
    dates: Sequence[date],
    types: Collection[DayType],
    holidays: Holidays,
    seed: int,
) -> dict[date, str]:
    """Permuted blocks within each type of day. The last block is as even as its length allows."""
    generator, size = random.Random(seed), TURNS_PER_BLOCK * len(arms)
    schedule: dict[date, str] = {}
    for day_type in (it for it in DayType if it in types):
        of_type = [it for it in dates if type_of(it, holidays) == day_type]
        for start in range(0, len(of_type), size):
            block = of_type[start : start + size]
            turns, rest = divmod(len(block), len(arms))
            drawn = [*arms] * turns + generator.sample(arms, rest)
            generator.shuffle(drawn)
            schedule |= zip(block, drawn, strict=True)
    return dict(sorted(schedule.items()))
