"""Counts and occupancies, from the controller's message for each vehicle."""

from collections import deque
from collections.abc import Collection
from datetime import time
from time import monotonic
from typing import NamedTuple

DAY_S = 24 * 3600
LATE_S = 5  # a vehicle that is reported this late still counts, in the next interval
MOST_KEPT = 10_000
# The controller sends its buffer oldest first, in bursts a second apart. A full one is 16 or more.
FULL_BURST, NEXT_BURST_S = 16, 3
LONGEST_DURATION_DIGITS = 9


class Passage(NamedTuple):
    second: int  # of the day on the controller's clock, as it left the loop
    on_loop_s: float | None


class VehicleLog:
    def __init__(self, inputs: Collection[int]) -> None:
        self._vehicles = {number: deque[Passage](maxlen=MOST_KEPT) for number in inputs}
        self._received_s = deque[float](maxlen=FULL_BURST)  # of the last vehicles, on any input
        self._last_second = 0

    def add(self, values: list[str]) -> None:
        try:
            number, duration_ms, _, stamp = values[:4]
            vehicles = self._vehicles.get(int(number))
            self._last_second = second_of_day(time.fromisoformat(stamp))
        except ValueError:
            return
        self._received_s.append(monotonic())
        is_timed = duration_ms.isdecimal() and len(duration_ms) <= LONGEST_DURATION_DIGITS
        on_loop_s = int(duration_ms) / 1000 if is_timed else None
        if vehicles is not None:
            vehicles.append(Passage(self._last_second, on_loop_s or None))

    def is_behind(self, end_second: float) -> bool:
        """Whether the controller may still hold vehicles from before then."""
        received_s = self._received_s
        has_more = len(received_s) == FULL_BURST and monotonic() - received_s[0] < NEXT_BURST_S
        return has_more and _age_s(self._last_second, end_second) > 0

    def take(
        self, number: int, end_second: float, interval_s: float, late_s: float = LATE_S
    ) -> tuple[int, float | None]:
        """An input's count and occupancy in %. Older vehicles, from a backlog, are dropped."""
        vehicles = self._vehicles[number]
        aged = [(_age_s(vehicle.second, end_second), vehicle) for vehicle in vehicles]
        vehicles.clear()
        vehicles.extend(vehicle for age_s, vehicle in aged if -interval_s - LATE_S < age_s <= 0)
        passed = [vehicle.on_loop_s for age_s, vehicle in aged if 0 < age_s <= interval_s + late_s]
        if None in passed:
            return len(passed), None
        return len(passed), min(100.0, round(100 * sum(filter(None, passed)) / interval_s, 2))


def _age_s(second: float, at_second: float) -> float:
    """Takes the shorter way round the clock, so that an interval may span midnight."""
    return (at_second - second + DAY_S / 2) % DAY_S - DAY_S / 2


def second_of_day(clock: time) -> int:
    return 3600 * clock.hour + 60 * clock.minute + clock.second
