"""How far the filter trusts its model. Every figure is a standard deviation."""

import math
from dataclasses import dataclass

import numpy as np

from estimation.filter.dynamics import Dynamics, FilterState
from estimation.forecasting.demands import FLUCTUATION_S
from motorway.units import Array, Indices
from motorway.vectors import State

# What the model misses in a minute.
DENSITY_ERROR, DENSITY_ERROR_SHARE = 0.3, 0.02
SPEED_ERROR_KMH = 3.0
QUEUE_ERROR_VEH = 1.0
# How widely the drivers scatter around what is expected of them.
DEMAND_SCATTER, DEMAND_SCATTER_OF_CAPACITY = 0.06, 0.02
SHARE_SCATTER = 0.08  # times sqrt(share x (1 - share)), like a count
# How far the fundamental diagram may be from the file's: (at one place, along the road).
STATED_DIAGRAM = {"free_speed_kmh": (0.01, 0.05), "critical_density_veh_km_lane": (0.015, 0.05)}
DEFAULT_DIAGRAM = {"free_speed_kmh": (0.08, 0.08), "critical_density_veh_km_lane": (0.2, 0.15)}
DIAGRAM_MEMORY_S = 6 * 3600.0
# The same for the cell model, where the second is the capacity. Platoons pull at that all day, so
# a calibrated one is held firmly. What a jam shows goes to its density and drop, and soon fades.
STATED_CELLS = {"free_speed_kmh": (0.03, 0.04), "critical_density_veh_km_lane": (0.01, 0.005)}
DEFAULT_CELLS = {"free_speed_kmh": (0.03, 0.06), "critical_density_veh_km_lane": (0.03, 0.04)}
JAM_DENSITY_SCATTER, DROP_SCATTER = 0.1, 0.05
CELL_SPEED_MEMORY_S, JAM_MEMORY_S = 3600.0, 1800.0
CELL_COUNT_ERROR = 0.5  # in a minute, times the square root of the vehicles in a cell
# With no readings at all.
UNKNOWN_TRAFFIC = State(15.0, 25.0, 15.0, 15.0, 3.0)


@dataclass(frozen=True)
class ProcessNoise:
    """Per state: a noise of its own, and a part of one that all states of its kind share."""

    own: Array
    shared: tuple[Array, ...]

    def variance(self, states: Indices) -> Array:
        return self.own[states] ** 2 + sum(it[states] ** 2 for it in self.shared)

    def covariance(self, states: Indices, doubt: Array) -> Array:
        own = self.own[states] * doubt
        shared = np.array([it[states] for it in self.shared])
        return np.diag(own**2) + shared.T @ shared


class NoiseModel:
    def __init__(self, dynamics: Dynamics) -> None:
        self._layout, self._traffic = dynamics.state, dynamics.model.state
        road = dynamics.model.road
        self._least_scatter_vph = DEMAND_SCATTER_OF_CAPACITY * road.origin_capacity_vph
        has_cells, self._diagram = dynamics.has_cells, []
        self._count_error = has_cells * CELL_COUNT_ERROR / np.sqrt(road.lanes * road.length_km)
        self._speed_memory_s = CELL_SPEED_MEMORY_S if has_cells else DIAGRAM_MEMORY_S
        stated, default = (
            (STATED_CELLS, DEFAULT_CELLS) if has_cells else (STATED_DIAGRAM, DEFAULT_DIAGRAM)
        )
        if dynamics.model.equations != road.network.model.equations:
            stated = default  # the file's values are meant for another model
        for name in STATED_DIAGRAM:
            is_stated = road.is_stated(name)[:, None]
            self._diagram.append(np.where(is_stated, stated[name], default[name]).T)

    def persistence(self, duration_s: float) -> Array:
        """How much of a departure from its anchor each state keeps over a time."""
        drivers, speed, density, jams = (
            math.exp(-duration_s / it)
            for it in (FLUCTUATION_S, self._speed_memory_s, DIAGRAM_MEMORY_S, JAM_MEMORY_S)
        )
        return self._layout.join(FilterState(1.0, drivers, drivers, speed, density, jams, jams))

    def over(self, duration_s: float, state: Array) -> ProcessNoise:
        z = self._layout.split(FilterState, state)
        density = self._traffic.split(State, z.traffic).density
        errors = State(
            DENSITY_ERROR + DENSITY_ERROR_SHARE * density + self._count_error * np.sqrt(density),
            SPEED_ERROR_KMH,
            QUEUE_ERROR_VEH,
            QUEUE_ERROR_VEH,
            QUEUE_ERROR_VEH / 10,
        )
        settled = self._noise(self._traffic.join(errors), z, widening=1)
        # What fades must be replaced, for the scatter to stay as stated.
        scale = np.sqrt(1 - self.persistence(duration_s) ** 2)
        scale[: self._traffic.size] = math.sqrt(duration_s / 60)
        return ProcessNoise(settled.own * scale, tuple(it * scale for it in settled.shared))

    def widest(self, state: Array) -> ProcessNoise:
        z = self._layout.split(FilterState, state)
        return self._noise(self._traffic.join(UNKNOWN_TRAFFIC), z, widening=3)

    def _noise(self, traffic: Array, z: FilterState[Array], widening: float) -> ProcessNoise:
        (own_speed, shared_speed), (own_density, shared_density) = self._diagram
        demand = widening * (self._least_scatter_vph + DEMAND_SCATTER * z.demand_vph)
        share = widening * SHARE_SCATTER * np.sqrt(z.share * (1 - z.share) + 0.01)
        join = self._layout.join
        return ProcessNoise(
            join(
                FilterState(
                    traffic,
                    demand,
                    share,
                    own_speed,
                    own_density,
                    JAM_DENSITY_SCATTER,
                    DROP_SCATTER,
                )
            ),
            (
                join(FilterState(0, 0, 0, shared_speed, 0, 0, 0)),
                join(FilterState(0, 0, 0, 0, shared_density, 0, 0)),
            ),
        )
