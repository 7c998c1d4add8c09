"""Recorded batches as clean arrays on an even grid of time, with faults and biases taken out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from estimation.flow_balance import FlowBalance
from estimation.forecasting.history import hour_of, nan_mean
from estimation.health.verdicts import DetectorHealth, FaultRecord
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.readings import Batch
from motorway.units import PERIOD_S, Array, Indices

UNSTEADY_RATIO = 0.1  # a count whose bias varies more than this over the day cannot be mended
UNSTEADY_SPEED_SHARE = 0.05  # nor can a speed that is faulty for this share of the time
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

    def time_of(self, row: int) -> datetime:
        """The start of a row's period."""
        return self.start + timedelta(seconds=self.period[row] * self.period_s)

    def hours(self, zone: ZoneInfo) -> Array:
        """The local time of day at which each row starts."""
        return np.array([hour_of(self.time_of(row), zone) for row in range(len(self.period))])

    def rows(self, rows: slice | Indices) -> "Observations":
        arrays = (it[rows] for it in (self.period, self.flow_vph, self.speed_kmh, self.density))
        return Observations(self.start, self.period_s, *arrays)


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
    for record in health.records():
        share = record.hours * 3600 / (len(sums) * period_s)
        if record.fault.test == "speed" and share > UNSTEADY_SPEED_SHARE:
            n = detectors.index[record.fault.detector]
            speed[:, n] = density[:, n] = np.nan
    period = np.array(list(sums), dtype=float)
    return Observations(start, period_s, period, flow, speed, density), health.records()


def without_count_bias(
    seen: Observations, detectors: Detectors, balance: FlowBalance
) -> tuple[Observations, Array]:
    """Also the factor found for each detector: NaN where no one factor mends its counts."""
    stations, hour = detectors.mainline.detector, seen.period * seen.period_s // 3600
    hourly_vph = np.array([nan_mean(seen.flow_vph[hour == it]) for it in np.unique(hour)])
    load = np.nansum(hourly_vph[:, stations], axis=1)
    busiest = np.argsort(-load)[: min(BIAS_HOURS, int((load >= load.max() / 2).sum()))]
    ratios = np.array([it[stations] / balance.implied_counts_vph(it) for it in hourly_vph[busiest]])
    mean = nan_mean(ratios)
    spread = np.sqrt(nan_mean((ratios - mean) ** 2))
    factor = np.ones(len(detectors.ids))
    is_hopeless = (spread > UNSTEADY_RATIO) | (abs(mean - 1) > 0.6)
    factor[stations] = np.where(is_hopeless, np.nan, np.nan_to_num(mean, nan=1))
    return replace(seen, flow_vph=seen.flow_vph / factor), factor
