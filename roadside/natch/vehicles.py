"""Counts and occupancies, from the controller's message for each vehicle."""

from collections import deque
from collections.abc import Collection
from datetime import time
from typing import NamedTuple

DAY_S = 24 * 3600
LATE_S = 5  # a vehicle that is reported this late still counts, in the next interval
MOST_KEPT = 10_000


class Vehicle(NamedTuple):
    second: int  # of the day on the controller's clock, as it left the loop
    on_loop_s: float | None


class VehicleLog:
    def __init__(self, inputs: Collection[int]) -> None:
        self._vehicles = {it: deque[Vehicle](maxlen=MOST_KEPT) for it in inputs}

    def add(self, values: list[str]) -> None:
        try:
            number, duration_ms, _, stamp = values[:4]
            vehicles, second = self._vehicles[int(number)], second_of_day(time.fromisoformat(stamp))
        except (KeyError, ValueError):
            return
        is_timed = duration_ms.isdecimal() and int(duration_ms) > 0
        vehicles.append(Vehicle(second, int(duration_ms) / 1000 if is_timed else None))

    def take(self, number: int, end_second: float, interval_s: float) -> tuple[int, float | None]:
        """An input's count and occupancy in %. Older vehicles, from a backlog, are dropped."""
        vehicles = self._vehicles[number]
        aged = [((end_second - it.second + DAY_S / 2) % DAY_S - DAY_S / 2, it) for it in vehicles]
        vehicles.clear()
        vehicles.extend(it for age_s, it in aged if -interval_s < age_s <= 0)
        passed = [it.on_loop_s for age_s, it in aged if 0 < age_s <= interval_s + LATE_S]
        if None in passed:
            return len(passed), None
        return len(passed), min(100.0, round(100 * sum(filter(None, passed)) / interval_s, 2))


def second_of_day(clock: time) -> int:
    return 3600 * clock.hour + 60 * clock.minute + clock.second
