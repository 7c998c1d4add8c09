"""How far the filter's estimate is from SUMO's true densities and queues."""

import numpy as np

from motorway.exchange import Estimate
from motorway.layout.road import Road
from motorway.physics.simulator import Trajectory
from motorway.units import Array, Indices


def _same_segments(road: Road, other: Road) -> Indices:
    """For each segment of a road, the one at its middle in another file of the same links."""
    return np.array(
        [
            other.segments_of[link][int((n + 0.5) / len(own) * len(other.segments_of[link]))]
            for link, own in road.segments_of.items()
            for n in range(len(own))
        ]
    )


class EstimateErrors:
    """Densities are means over an interval; the queues are the meters', at its end."""

    def __init__(self, road: Road, model_road: Road) -> None:
        self._metered, self._segments = road.metered, _same_segments(road, model_road)
        self._density: list[Array] = []
        self._queue_veh: list[Array] = []

    def add(self, truth: Trajectory, estimate: Estimate | None) -> None:
        if estimate:
            density = estimate.interval.during.density.mean(axis=0)[self._segments]
            self._density.append(density - truth.during.density.mean(axis=0))
            queue_veh = estimate.state.queue_veh[self._metered]
            self._queue_veh.append(queue_veh - truth.after.queue_veh[-1, self._metered])

    def result(self) -> dict[str, float]:
        found = {}
        for name, rows in (
            ("density_{}_veh_km_lane", self._density),
            ("queue_{}_veh", self._queue_veh),
        ):
            if (errors := np.array(rows)).size:
                found[name.format("rmse")] = float(np.sqrt(np.mean(errors**2)))
                found[name.format("bias")] = float(errors.mean())
        return found
