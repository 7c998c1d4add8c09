"""Recorded batches as clean arrays on an even grid of time, with faults and biases taken out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from estimation.flow_balance import FlowBalance
from estimation.forecasting.history import hour_of
from estimation.health.loop_speeds import is_steady, traffic_speed_kmh
from estimation.health.value_checks import Measurements
from estimation.health.verdicts import DetectorHealth, FaultRecord
from motorway.layout.detectors import Detectors, along_road, mean_by_place
from motorway.layout.road import Road
from motorway.missing import nan_mean
from motorway.readings import Batch
from motorway.units import PERIOD_S, Array, Indices

UNSTEADY_RATIO = 0.1  # a count whose bias varies more than this over the day cannot be mended
UNSTEADY_SPEED_SHARE = 0.05  # nor can a speed that is faulty for this share of the time
COMPLETE_SHARE = 0.9  # of an hour, for a detector's mean to count
BIAS_HOURS = 48  # the busiest, from which a station's bias is taken


@dataclass(frozen=True)
class Observations:
    """A row per period that has data, and a column per detector. NaN is missing."""

    start: datetime
    period_s: float
    period: Array  # each row's number, counted from `start`
    flow_vph: Array
    speed_kmh: Array
    density: Array  # from occupancy
    effective_length_m: float = math.nan  # of the mainline's loops, as the median

    def time_of(self, row: int) -> datetime:
        """The start of a row's period."""
        return self.start + timedelta(seconds=self.period[row] * self.period_s)

    def hours(self, zone: ZoneInfo) -> Array:
        """The local time of day at which each row starts."""
        return np.array([hour_of(self.time_of(row), zone) for row in range(len(self.period))])

    def rows(self, rows: slice | Indices) -> "Observations":
        names = ("period", "flow_vph", "speed_kmh", "density")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def measurements(self, row: int, detectors: Detectors) -> Measurements:
        """A row, as the filter takes it."""
        end = self.time_of(row) + timedelta(seconds=self.period_s)
        occupancy_pct = self.density[row] * detectors.occupancy_pct_per_density
        no_queues = np.full(len(detectors.ids), np.nan)
        values = self.flow_vph[row], self.speed_kmh[row], occupancy_pct, no_queues
        return Measurements(end, self.period_s, *values)


def observe(
    batches: Iterable[Batch], road: Road, detectors: Detectors, balance: FlowBalance
) -> tuple[Observations, list[FaultRecord]]:
    """With hindsight, a station whose speed often fails is left out altogether."""
    health = DetectorHealth(road, detectors, balance)
    start, period_s = None, PERIOD_S
    sums: dict[int, Array] = {}
    for batch in batches:
        raw, usable = health.check(batch)
        if start is None:
            start = raw.time - timedelta(seconds=raw.interval_s)
            period_s = PERIOD_S * max(1, round(raw.interval_s / PERIOD_S))
        density = usable.occupancy_pct / detectors.occupancy_pct_per_density
        values = np.array([health.unbiased(raw).flow_vph, usable.speed_kmh, density])
        middle_s = (raw.time - start).total_seconds() - raw.interval_s / 2
        cell = sums.setdefault(int(middle_s // period_s), np.zeros((2, *values.shape), np.float32))
        cell += [np.nan_to_num(values), np.isfinite(values)]
    assert start is not None, "a recording is never empty"
    total, count = np.array(list(sums.values()), dtype=float).swapaxes(0, 1)
    flow, speed, density = np.where(count > 0, total / np.maximum(count, 1), np.nan).swapaxes(0, 1)
    for name in unsteady_speeds(health.records(), len(sums) * period_s):
        speed[:, detectors.index[name]] = density[:, detectors.index[name]] = np.nan
    period, stations = np.array(list(sums), dtype=float), detectors.mainline.detector
    lengths = _length_factors(flow / detectors.lanes, speed, density)
    density = density / np.nan_to_num(lengths, nan=1)
    speed = traffic_speed_kmh(flow / detectors.lanes, speed, density)
    lengths_m = (lengths * road.effective_length_m[detectors.segment])[stations]
    known_m = lengths_m[np.isfinite(lengths_m)]
    length_m = float(np.median(known_m if len(known_m) else road.effective_length_m))
    return Observations(start, period_s, period, flow, speed, density, length_m), health.records()


def unsteady_speeds(records: Iterable[FaultRecord], recorded_s: float) -> set[str]:
    """The stations whose speed was too often faulty to be of any use."""
    limit_h = UNSTEADY_SPEED_SHARE * recorded_s / 3600
    return {it.fault.detector for it in records if it.fault.test == "speed" and it.hours > limit_h}


def _length_factors(lane_flow_vph: Array, speed_kmh: Array, density: Array) -> Array:
    """Each loop's effective length, over the one in the file. NaN where nothing shows it."""
    by_speed = lane_flow_vph / np.where(is_steady(speed_kmh), speed_kmh, np.nan)
    both = np.where(by_speed * density > 0, [density, by_speed], np.nan)
    return np.clip(np.divide(*nan_mean(both, axis=1)), 0.5, 2)


def without_count_bias(
    seen: Observations, road: Road, detectors: Detectors, balance: FlowBalance
) -> tuple[Observations, Array]:
    """Also the factor found for each detector: NaN where no one factor mends its counts."""
    stations, hour = detectors.mainline.detector, seen.period * seen.period_s // 3600
    hours = [seen.rows(np.flatnonzero(hour == it)) for it in np.unique(hour)]
    hourly_vph = np.array([_mean_flows_vph(it) for it in hours])
    load = np.nansum(hourly_vph[:, stations], axis=1)
    busiest = np.argsort(-load)[: min(BIAS_HOURS, int((load >= load.max() / 2).sum()))]
    implied_vph = [
        balance.implied_counts_vph(hourly_vph[n], _filling_vph(hours[n], road, detectors))
        for n in busiest
    ]
    ratios = hourly_vph[busiest][:, stations] / implied_vph
    mean = nan_mean(ratios)
    spread = np.sqrt(nan_mean((ratios - mean) ** 2))
    factor = np.ones(len(detectors.ids))
    is_hopeless = (spread > UNSTEADY_RATIO) | (abs(mean - 1) > 0.6)
    factor[stations] = np.where(is_hopeless, np.nan, np.nan_to_num(mean, nan=1))
    density = seen.density / np.nan_to_num(factor, nan=1)  # its scale came from the counts
    return replace(seen, flow_vph=seen.flow_vph / factor, density=density), factor


def _mean_flows_vph(seen: Observations) -> Array:
    """Means over different minutes do not balance, so a detector with gaps has none."""
    is_complete = np.isfinite(seen.flow_vph).mean(axis=0) >= COMPLETE_SHARE
    shared = np.isfinite(seen.flow_vph[:, is_complete]).all(axis=1)
    return np.where(is_complete, nan_mean(seen.flow_vph[shared]), np.nan)


def _filling_vph(seen: Observations, road: Road, detectors: Detectors) -> Array:
    """Per segment, the vehicles that it gained over the rows, as a flow."""
    first, last = vehicles_by_segment(seen.rows(np.array([0, -1])), road, detectors)
    return (last - first) / (len(seen.period) * seen.period_s / 3600)


def vehicles_by_segment(seen: Observations, road: Road, detectors: Detectors) -> Array:
    by_speed = seen.flow_vph / detectors.lanes / seen.speed_kmh
    densities = [
        along_road(mean_by_place(detectors.mainline, it, road.segment_count), 0 * road.lanes)
        for it in np.where(np.isnan(seen.density), by_speed, seen.density)
    ]
    return np.array(densities) * road.lanes * road.length_km
