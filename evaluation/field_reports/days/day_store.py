"""Days in periods of five minutes. They are kept in a temporary file, to save memory."""

import io
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from estimation.queues.hindsight import queues_veh
from evaluation.field_reports.days.faults import BUSY_LANE_VPH, frozen_stations, mistiming_stations
from evaluation.field_reports.days.minutes import DayCutter, Minutes
from motorway.files.meters import MINUTES_PER_DAY
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.missing import known_or, mean_of, nan_mean
from motorway.units import Array

PERIOD_MIN = 5
PERIOD_H, PERIODS = PERIOD_MIN / 60, MINUTES_PER_DAY // PERIOD_MIN


@dataclass(frozen=True)
class Day:
    """A row for each period. Densities are of all lanes together. NaN is missing."""

    flow_vph: Array  # by detector
    working: Array  # likewise: the share of the minutes with a usable reading
    veh_km_by_speed: Array  # by mainline station
    veh_km_by_occupancy: Array
    section_kmh: Array  # by section
    queue_veh: Array  # by origin
    full: Array  # likewise: the share of the minutes in which it reached past the arrival loop


class DayStore:
    def __init__(self, road: Road) -> None:
        self.road, self.detectors = road, Detectors(road)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._offsets: dict[date, int] = {}

    @property
    def dates(self) -> list[date]:
        return sorted(self._offsets)

    def read(self, pieces: Iterable[pl.DataFrame], is_wanted: Callable[[date], object]) -> None:
        for minutes in DayCutter(self.road.network, self.detectors).days(pieces):
            if is_wanted(minutes.day):
                self[minutes.day] = self._in_periods(minutes)

    def __setitem__(self, day: date, content: Day) -> None:
        self._offsets[day] = self._file.seek(0, io.SEEK_END)
        pickle.dump(content, self._file)

    def __getitem__(self, day: date) -> Day:
        self._file.seek(self._offsets[day])
        return pickle.load(self._file)

    def _in_periods(self, minutes: Minutes) -> Day:
        detectors, stations = self.detectors, self.detectors.mainline.detector
        flow_vph, speed_kmh = minutes.flow_vph[:, stations], minutes.speed_kmh[:, stations]
        lanes = detectors.lanes[stations]
        veh_km_per_pct = lanes / detectors.occupancy_pct_per_density[stations]
        by_occupancy = minutes.occupancy_pct[:, stations] * veh_km_per_pct + 0 * flow_vph
        by_occupancy[(by_occupancy == 0) & (flow_vph > BUSY_LANE_VPH * lanes)] = np.nan
        # Where nobody passes, the road is empty or stands still, and only occupancy tells which.
        by_speed = np.where(flow_vph == 0, known_or(by_occupancy), mean_of(flow_vph, speed_kmh))
        has_reading = np.isfinite(minutes.flow_vph) | np.isfinite(minutes.queue_veh)
        sections = detectors.sections.detector
        has_reading[:, sections] = np.isfinite(minutes.speed_kmh[:, sections])
        day = Day(
            _means(minutes.flow_vph),
            _means(has_reading),
            _means(by_speed),
            _means(by_occupancy),
            1 / _means(1 / minutes.speed_kmh[:, sections]),
            *map(_means, queues_veh(self.road, detectors, minutes)),
        )
        flow_vph = day.flow_vph[:, stations]
        veh_km = known_or(day.veh_km_by_speed, day.veh_km_by_occupancy)
        free_kmh = self.road.parameters.free_speed_kmh[detectors.mainline.place]
        is_wrong = mistiming_stations(flow_vph / lanes, veh_km / lanes, free_kmh)
        rows, wrong = (is_wrong | frozen_stations(flow_vph)).nonzero()
        day.flow_vph[rows, stations[wrong]], day.working[rows, stations[wrong]] = np.nan, 0
        return day


def _means(by_minute: np.ndarray) -> Array:
    return nan_mean(by_minute.reshape(PERIODS, PERIOD_MIN, -1), axis=1)
