"""What each detector usually reads, by type of day and time of day."""

from datetime import datetime, timedelta
from enum import IntEnum
from zoneinfo import ZoneInfo

import numpy as np
from scipy.ndimage import convolve1d

from estimation.screening import Measurements
from motorway.units import Array

BIN_S = 300
BINS_PER_DAY = 86_400 // BIN_S
SMOOTHING = (1.0, 2.0, 1.0)  # weights of the bin before, the bin itself and the bin after


class DayType(IntEnum):
    WEEKDAY = 0
    SATURDAY = 1
    SUNDAY = 2

    @classmethod
    def of(cls, local_time: datetime) -> "DayType":
        return cls(max(0, local_time.weekday() - 4))


def bin_position(local_time: datetime) -> float:
    """The time of day in bins, by the wall clock: traffic follows daylight saving."""
    return (local_time.hour * 3600 + local_time.minute * 60 + local_time.second) / BIN_S


class History:
    """Running sums, so that a year of records takes no more memory than a day."""

    def __init__(self, zone: ZoneInfo, detector_count: int) -> None:
        self._zone = zone
        shape = (len(DayType), BINS_PER_DAY, 2, detector_count)  # flow, then speed
        self._sums, self._seconds = np.zeros(shape), np.zeros(shape)

    def add(self, measurements: Measurements) -> None:
        values = np.array([measurements.flow_vph, measurements.speed_kmh])
        pieces = max(1, round(measurements.interval_s / BIN_S))
        piece_s = measurements.interval_s / pieces
        for n in range(pieces):
            middle = measurements.time - timedelta(seconds=(n + 0.5) * piece_s)
            local = middle.astimezone(self._zone)
            cell = DayType.of(local), int(bin_position(local))
            self._sums[cell] += np.nan_to_num(values) * piece_s
            self._seconds[cell] += np.isfinite(values) * piece_s

    def usual(self, day_type: DayType) -> tuple[Array, Array]:
        """Mean flows and speeds, a row per bin; NaN where nothing is known.

        Saturdays and Sundays stand in for each other, but never for weekdays.
        """
        if day_type != DayType.WEEKDAY and not self._seconds[day_type].any():
            day_type = DayType.SATURDAY if day_type == DayType.SUNDAY else DayType.SUNDAY
        sums, seconds = (
            convolve1d(it[day_type], SMOOTHING, axis=0, mode="constant")
            for it in (self._sums, self._seconds)
        )
        means = np.divide(sums, seconds, out=np.full_like(sums, np.nan), where=seconds > 0)
        return means[:, 0], means[:, 1]
