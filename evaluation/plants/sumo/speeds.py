"""Slows SUMO's edges, for speed limits, incidents and jams beyond the road's ends."""

import numpy as np

from evaluation.plants.sumo.engine import KMH_PER_M_S, Sumo
from evaluation.plants.sumo.model import CAR_M, STANDING_GAP_M, TRUCK_M, Model
from evaluation.scenarios.scenario import Scenario
from motorway.units import SECONDS_PER_HOUR, Array

SLOWEST_M_S = 0.01
DAWDLING_S = 0.4  # what imperfect drivers add to their headway, per unit of imperfection


class Speeds:
    def __init__(self, sumo: Sumo, scenario: Scenario, model: Model) -> None:
        self._sumo, self._scenario, options = sumo, scenario, model.options
        links = model.layout.links.values()
        self._edges = [edge for chain in links for edge in chain if edge.segment is not None]
        self._last_edge = {edge.segment: edge for edge in self._edges}
        self._ends = [model.layout.exits[n] for n in scenario.road.end_exits]
        self._spacing_m = STANDING_GAP_M + CAR_M + options.truck_share * (TRUCK_M - CAR_M)
        self._headway_s = options.headway_s + DAWDLING_S * options.imperfection
        self._dawdling_m_s = options.imperfection * options.acceleration_m_s2 * options.step_s / 2
        self._shown_m_s = {edge.id: edge.speed_m_s for edge in (*self._edges, *self._ends)}

    def update(self, time_s: float, limits_kmh: Array) -> None:
        """`limits_kmh` has a value per sign."""
        limits_kmh = np.append(limits_kmh, np.inf)[self._scenario.road.sign_of_segment]
        inputs = self._scenario.disturbance(np.array([time_s]))
        speeds_m_s = {
            edge.id: min(edge.speed_m_s, limits_kmh[edge.segment] / KMH_PER_M_S)
            for edge in self._edges
        }
        for it in self._scenario.incidents:
            if it.start_s <= time_s < it.end_s:
                segment = it.incident.segment
                edge = self._last_edge[segment]
                lane_vph = inputs.flow_limit_vph[0, segment] / edge.lanes
                speeds_m_s[edge.id] = min(speeds_m_s[edge.id], self._passing_m_s(lane_vph))
        for edge, density in zip(self._ends, inputs.boundary_density[0], strict=True):
            gap_m = 1000 / max(density, 1) - self._spacing_m
            speeds_m_s[edge.id] = min(edge.speed_m_s, gap_m / self._headway_s)
        for name, speed_m_s in speeds_m_s.items():
            if speed_m_s != self._shown_m_s[name]:
                self._sumo.edge.setMaxSpeed(name, max(speed_m_s, SLOWEST_M_S))
        self._shown_m_s = speeds_m_s

    def _passing_m_s(self, lane_vph: float) -> float:
        """The speed limit at which a dense lane carries this flow."""
        spare_s = SECONDS_PER_HOUR / max(lane_vph, 1e-3) - self._headway_s
        lost_m_s = self._dawdling_m_s if lane_vph > 0 else 0
        return self._spacing_m / spare_s + lost_m_s if spare_s > 0 else np.inf
