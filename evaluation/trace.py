"""What a report needs of a run: the criteria, and a few values per interval."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np

from motorway.missing import nan_mean
from motorway.physics.criteria import Criteria, CriteriaCounter
from motorway.physics.simulator import Trajectory
from motorway.physics.traffic_model import TrafficModel
from motorway.units import Array

MOST_ROWS = 1600  # more than a figure has pixels, and than a day has minutes
# The measures that only SUMO has: their labels, and the decimals to show.
EXTRAS = {
    "teleports": ("Teleports", 0),
    "collisions": ("Collisions", 0),
    "vehicles_at_end": ("Vehicles at the end", 0),
    "density_rmse_veh_km_lane": ("Filter's density error, veh/km/lane", 1),
    "density_bias_veh_km_lane": ("Filter's density bias", 1),
    "queue_rmse_veh": ("Filter's queue error, veh", 1),
    "queue_bias_veh": ("Filter's queue bias", 1),
}


@dataclass(frozen=True)
class Trace:
    """A row per interval, and a column per segment or origin."""

    name: str
    criteria: Criteria
    times: list[datetime]  # the intervals' ends
    interval_s: Array
    speed_kmh: Array
    density: Array
    queue_veh: Array
    ramp_flow_vph: Array
    rate_vph: Array
    measured_kmh: Array  # a column per mainline station, in a replay
    cost_veh_h: float | None = None  # J of Margonis 4.2, for the open-loop optimum
    plant: str = "metanet"
    extras: Mapping[str, float] = field(default_factory=dict)


class _Row(NamedTuple):
    time: datetime
    interval_s: float
    values: list[Array]


class Tracer:
    """Builds a `Trace`. A long run's rows are averaged in pairs, which bounds its memory."""

    def __init__(self, model: TrafficModel) -> None:
        self._counter = CriteriaCounter(model)
        self._rows: list[_Row] = []
        self._pending: list[_Row] = []
        self._intervals_per_row = 1
        self.interval_count = 0

    def add(
        self, time: datetime, run: Trajectory, rate_vph: Array, measured_kmh: Array | None = None
    ) -> None:
        self._counter.add(run)
        self.interval_count += 1
        values = (
            run.flows.speed_kmh.mean(axis=0),
            run.during.density.mean(axis=0),
            run.after.queue_veh[-1],
            run.flows.origin_flow_vph.mean(axis=0),
            rate_vph,
            np.empty(0) if measured_kmh is None else measured_kmh,
        )
        interval_s = float(run.step_s) * len(run.flows.speed_kmh)
        self._pending.append(_Row(time, interval_s, [np.array(it) for it in values]))
        if len(self._pending) == self._intervals_per_row:
            self._rows.append(_merged(self._pending))
            self._pending = []
        if len(self._rows) == MOST_ROWS:
            self._rows = [_merged(self._rows[n : n + 2]) for n in range(0, MOST_ROWS, 2)]
            self._intervals_per_row *= 2

    def trace(self, name: str) -> Trace:
        rows = self._rows + ([_merged(self._pending)] if self._pending else [])
        times, interval_s, values = zip(*rows, strict=True)
        speed, density, queue, flow, rate, measured = map(np.array, zip(*values, strict=True))
        columns = speed, density, queue, flow, rate, measured
        return Trace(name, self._counter.result(), list(times), np.array(interval_s), *columns)


def _merged(rows: list[_Row]) -> _Row:
    if len(rows) == 1:
        return rows[0]
    means = [
        nan_mean(np.array(column)) for column in zip(*(row.values for row in rows), strict=True)
    ]
    return _Row(rows[-1].time, sum(row.interval_s for row in rows), means)
