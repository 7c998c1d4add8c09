"""A replay's travel times on the named routes, for its table and its plot."""

from collections.abc import Iterator

import numpy as np

from estimation.forecasting.travel_times import TravelTimes
from motorway.exchange import Estimate
from motorway.physics.simulator import Trajectory
from motorway.physics.traffic_model import TrafficModel
from motorway.units import Array

TRAVEL_TIMES_COLUMNS = "time", "route", "instantaneous_s", "forecast_s", "free_flow_s"


class TravelTimeLog:
    def __init__(self, model: TrafficModel) -> None:
        self._times = TravelTimes(model)
        self._seconds: dict[str, list[tuple[float, ...]]] = {it.id: [] for it in self._times.routes}

    def add(
        self, stamp: str, estimate: Estimate, ahead: Trajectory
    ) -> Iterator[tuple[object, ...]]:
        """Returns the interval's rows."""
        rows = []
        for route, it in zip(self._times.routes, self._times.of(estimate, ahead), strict=True):
            seconds = it.instantaneous_s, it.forecast_s, route.free_flow_s
            self._seconds[route.id].append(seconds)
            rows.append((stamp, route.id, *map(round, seconds)))
        return iter(rows)

    def seconds(self) -> dict[str, Array]:
        """By route, a row per interval with the table's three times."""
        return {name: np.array(rows) for name, rows in self._seconds.items()}
