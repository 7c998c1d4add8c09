"""Recorded batches as arrays on an even grid of time: as read, and without the known biases."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from datetime import datetime, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimation.flow_balance import FlowBalance
from estimation.forecasting.history import hour_of
from estimation.health.loop_lengths import traffic_speed_kmh
from estimation.health.value_checks import Measurements, density_from_speed
from estimation.health.verdicts import DetectorHealth, FaultRecord
from motorway.layout.detectors import Detectors, along_road, mean_by_place
from motorway.layout.road import Road
from motorway.missing import known_or, mean_of
from motorway.physics.equations import model_of
from motorway.readings import Batch
from motorway.units import LASTING_SHARE, PERIOD_S, SECONDS_PER_HOUR, Array, Indices, Mask

UNSTEADY_SPEED_SHARE = 0.05  # a speed that is faulty for this share of the time cannot be mended
CARRIED_MEAN_S = 300.0  # a station's best flow is a mean over this long


@dataclass(frozen=True)
class Periods:
    """Its arrays have a row per period that has data, and a column per detector. NaN is missing."""

    start: datetime
    period_s: float
    period: Array  # each row's number, counted from `start`

    def time_of(self, row: int) -> datetime:
        """The start of a row's period."""
        return self.start + timedelta(seconds=self.period[row] * self.period_s)

    def hours(self, zone: ZoneInfo) -> Array:
        """The local time of day at which each row starts."""
        return np.array([hour_of(self.time_of(row), zone) for row in range(len(self.period))])

    def rows(self, rows: slice | Indices) -> Self:
        arrays = (it.name for it in fields(self)[2:])
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})


@dataclass(frozen=True)
class Observations(Periods):
    """The traffic, as far as the detectors show it."""

    flow_vph: Array
    speed_kmh: Array  # measured, or else from flow and occupancy
    density: Array  # from occupancy
    samples: Array  # as in `Measurements`

    def measurements(self, row: int, detectors: Detectors) -> Measurements:
        """A row, as the filter takes it."""
        end = self.time_of(row) + timedelta(seconds=self.period_s)
        occupancy_pct = self.density[row] * detectors.occupancy_pct_per_density
        no_queues = np.full(len(detectors.ids), np.nan)
        values = self.flow_vph[row], self.speed_kmh[row], occupancy_pct, no_queues
        return Measurements(end, self.period_s, *values, samples=self.samples[row])

    def any_density(self, detectors: Detectors) -> Array:
        """From occupancy, or else from flow and speed."""
        by_speed = density_from_speed(self.flow_vph / detectors.lanes, self.speed_kmh)
        return known_or(self.density, by_speed)


@dataclass(frozen=True)
class RawReadings(Periods):
    """What the detectors read, without what their health checks set aside."""

    flow_vph: Array
    speed_kmh: Array  # only where it was measured
    occupancy_pct: Array
    samples: Array

    def through(self, road: Road) -> Observations:
        """The readings without the biases and distrusted values that a network file states."""
        detectors = Detectors(road)
        flow_vph, density = self.flow_vph / detectors.flow_factor, self.density(detectors)
        lane_vph = flow_vph / detectors.lanes
        is_derived = detectors.spans_road & np.isfinite(self.samples)
        derived_kmh = np.where(is_derived, mean_of(lane_vph, density), np.nan)
        speed_kmh = known_or(detectors.speed_bias.true_kmh(self.speed_kmh), derived_kmh)
        speed_kmh = np.where(
            _distrusted(road, "speed_kmh"), np.nan, traffic_speed_kmh(lane_vph, speed_kmh, density)
        )
        return Observations(
            self.start,
            self.period_s,
            self.period,
            np.where(_distrusted(road, "flow_vph"), np.nan, flow_vph),
            speed_kmh,
            np.where(_distrusted(road, "occupancy_pct"), np.nan, density),
            self.samples,
        )

    def density(self, detectors: Detectors) -> Array:
        return self.occupancy_pct / detectors.occupancy_pct_per_density


def record(
    batches: Iterable[Batch], road: Road, checks_speeds: bool = True
) -> tuple[RawReadings, list[FaultRecord]]:
    """Runs the batches through the health checks, and averages them over even periods.

    Counts that disagree with their neighbours' are kept, for the survey to explain. With
    `checks_speeds`, such speeds are dropped, and all those of a station that often disagrees.
    """
    detectors = Detectors(road)
    health = DetectorHealth(road, detectors, FlowBalance(model_of(road), detectors))
    start, period_s = None, PERIOD_S
    sums: dict[int, Array] = {}
    for batch in batches:
        length_factors = health.lengths.factors()
        raw, usable = health.check(batch, by_neighbours=checks_speeds)
        if start is None:
            start = raw.time - timedelta(seconds=raw.interval_s)
            period_s = PERIOD_S * max(1, round(raw.interval_s / PERIOD_S))
        is_usable, is_derived = np.isfinite(usable.speed_kmh), raw.is_derived(detectors)
        has_samples = is_usable & (is_derived | detectors.is_section)
        values = np.array(
            [
                raw.flow_vph,
                np.where(is_usable & ~is_derived, raw.speed_kmh, np.nan),
                usable.occupancy_pct * length_factors,
                np.where(has_samples, raw.vehicles() * period_s / raw.interval_s, np.nan),
            ]
        )
        middle_s = (raw.time - start).total_seconds() - raw.interval_s / 2
        cell = sums.setdefault(int(middle_s // period_s), np.zeros((2, *values.shape), np.float32))
        cell += [known_or(values), np.isfinite(values)]
    assert start is not None, "a recording is never empty"
    total, count = np.array(list(sums.values()), dtype=float).swapaxes(0, 1)
    flow_vph, speed_kmh, occupancy_pct, samples = mean_of(total, count).swapaxes(0, 1)
    for name in unsteady_speeds(health.records(), len(sums) * period_s):
        speed_kmh[:, detectors.index[name]] = occupancy_pct[:, detectors.index[name]] = np.nan
    period = np.array(list(sums), dtype=float)
    recorded = RawReadings(start, period_s, period, flow_vph, speed_kmh, occupancy_pct, samples)
    return recorded, health.records()


def unsteady_speeds(records: Iterable[FaultRecord], recorded_s: float) -> set[str]:
    """The stations whose speed was too often faulty to be of any use."""
    limit_h = UNSTEADY_SPEED_SHARE * recorded_s / SECONDS_PER_HOUR
    return {
        entry.fault.detector
        for entry in records
        if entry.fault.test == "speed" and entry.hours > limit_h
    }


def vehicles_by_segment(observed: Observations, road: Road, detectors: Detectors) -> Array:
    densities = [
        along_road(mean_by_place(detectors.mainline, density, road.segment_count), 0 * road.lanes)
        for density in observed.any_density(detectors)
    ]
    return np.array(densities) * road.lanes * road.length_km


def _distrusted(road: Road, quantity: str) -> Mask:
    return np.array([quantity in it.distrusted for it in road.network.detectors], dtype=bool)


def carried_vph(observed: Observations, road: Road, detectors: Detectors) -> Array:
    """The flow that each station has shown that it can carry.

    Per segment, from the median of the days' best flows. 0 where there is no station.
    """
    rows, zone = max(1, round(CARRIED_MEAN_S / observed.period_s)), road.network.zone
    means_vph = sliding_window_view(observed.flow_vph, rows, axis=0).mean(axis=2)
    dates = np.array(
        [observed.time_of(row).astimezone(zone).date() for row in range(len(means_vph))]
    )
    best_vph = [np.nan_to_num(means_vph[dates == day]).max(axis=0) for day in np.unique(dates)]
    by_segment = mean_by_place(detectors.mainline, np.median(best_vph, axis=0), road.segment_count)
    return LASTING_SHARE * np.nan_to_num(by_segment)
