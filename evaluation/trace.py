"""What a report needs of a run: the criteria, and a few values per interval."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from motorway.criteria import Criteria, CriteriaCounter
from motorway.metanet import Metanet
from motorway.simulator import Trajectory
from motorway.units import Array


@dataclass(frozen=True)
class Trace:
    """A row per interval, and a column per segment or origin."""

    name: str
    criteria: Criteria
    times: list[datetime]  # the intervals' ends
    interval_s: Array
    speed_kmh: Array
    queue_veh: Array
    ramp_flow_vph: Array
    rate_vph: Array
    cost_veh_h: float | None = None  # J of Margonis 4.2, for the open-loop optimum


class Tracer:
    def __init__(self, model: Metanet) -> None:
        self._counter = CriteriaCounter(model)
        self._times: list[datetime] = []
        self._rows: list[list[Array]] = []

    def add(self, time: datetime, run: Trajectory, rate_vph: Array) -> None:
        self._counter.add(run)
        self._times.append(time)
        row = (
            run.step_s * len(run.flows.speed_kmh),
            run.flows.speed_kmh.mean(axis=0),
            run.after.queue_veh[-1],
            run.flows.origin_flow_vph.mean(axis=0),
            rate_vph,
        )
        self._rows.append([np.array(values, dtype=np.float32) for values in row])

    def trace(self, name: str) -> Trace:
        interval, speed, queue, flow, rate = map(np.array, zip(*self._rows, strict=True))
        return Trace(name, self._counter.result(), self._times, interval, speed, queue, flow, rate)
