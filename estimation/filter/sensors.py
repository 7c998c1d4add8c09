"""Turns measurements into the filter's channels, and learns how far each one can be trusted."""

import math

import numpy as np

from estimation.filter.dynamics import Channels, Dynamics
from estimation.filter.ramp_flows import Ramps
from estimation.filter.sections import Evidence
from estimation.health.loop_speeds import is_steady, traffic_speed_kmh
from estimation.health.value_checks import Measurements
from motorway.layout.detectors import Detectors, mean_by_place
from motorway.missing import known_or
from motorway.plumbing.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR, Array

# A sound detector's standard deviation: a share of the value, and a floor.
ERROR_SHARE = 0.04
COUNT_ERROR_VEH = 0.25
FLOW_ERROR_VPH, SPEED_ERROR_KMH, DENSITY_ERROR, QUEUE_ERROR_VEH = 10.0, 2.0, 0.5, 1.0
NOISE_MEMORY_S = 3600.0
MAX_VARIANCE_FACTOR = 50.0
LENGTH_MEMORY_S = 3600.0


class Sensors(Stateful):
    remembered = stored(
        variance_factor="_variance_factor", occupancy_pct="_occupancy_pct", density="_density"
    )

    def __init__(self, dynamics: Dynamics, detectors: Detectors) -> None:
        road, channels, self._has_cells = dynamics.model.road, dynamics.channels, dynamics.has_cells
        self._road, self._detectors, self._channels = road, detectors, channels
        self._variance_factor = np.ones(channels.size)
        self._floor = channels.join(
            Channels(FLOW_ERROR_VPH, SPEED_ERROR_KMH, DENSITY_ERROR, QUEUE_ERROR_VEH)
        )
        self._count_floor = channels.join(Channels(COUNT_ERROR_VEH, 0, 0, 0))
        # Smoothed occupancy and flow / speed. Their ratio is each loop's true effective length.
        self._occupancy_pct = detectors.occupancy_pct_per_density.copy()
        self._density = np.ones(len(detectors.ids))

    def trust(self, detector: int) -> None:
        """Forgets what was learnt of a detector, as after its repair."""
        factor = self._channels.split(Channels, self._variance_factor)
        is_own = self._detectors.mainline.detector == detector
        factor.flow_vph[detector] = factor.speed_kmh[is_own] = factor.density[is_own] = 1
        self._occupancy_pct[detector] = self._detectors.occupancy_pct_per_density[detector]
        self._density[detector] = 1

    def density(self, measured: Measurements) -> Array:
        """Per detector, from occupancy, or else from flow and speed."""
        return known_or(self._by_occupancy(measured), self._by_speed(measured))

    def boundary_density(self, density: Array) -> Array:
        density = mean_by_place(self._detectors.boundary, density, len(self._road.end_exits))
        return np.minimum(known_or(density), self._road.parameters.jam_density_veh_km_lane.min())

    def values(self, measured: Measurements) -> Array:
        detectors = self._detectors
        stations = detectors.mainline.detector
        queue_veh = detectors.queues_veh(measured.queue_veh)
        density = self._by_occupancy(measured)
        speed_kmh = traffic_speed_kmh(
            measured.flow_vph / detectors.lanes, measured.speed_kmh, density
        )
        if self._has_cells:
            # A free cell's speed does not depend on its density, so no speed could jam it.
            density = self.density(measured)
        flow_vph = measured.flow_vph.copy()
        flow_vph[detectors.queue.detector] = np.nan  # inside a queue, neither arrivals nor served
        return self._channels.join(
            Channels(flow_vph, speed_kmh[stations], density[stations], queue_veh)
        )

    def show_diagram(self, measured: Measurements) -> bool:
        """One quantity alone cannot tell a change of the traffic from one of the diagram."""
        values = np.array([measured.flow_vph, measured.speed_kmh, measured.occupancy_pct])
        return bool(
            (np.isfinite(values[:, self._detectors.mainline.detector]).sum(axis=0) > 1).any()
        )

    def evidence(
        self,
        values: Array,
        expected: Array,
        interval_s: float,
        ramps: Ramps,
        windows_left: int,
        windows: int,
    ) -> Evidence:
        """Each window of a long interval sees its means, with a share of their weight."""
        values, queues = values.copy(), self._channels.slices["queue_veh"]
        values[queues] = np.nan if windows_left else ramps.queue_veh
        variance = self._sound_variance(values, expected, interval_s) * self._variance_factor
        variance[: queues.start] *= windows
        variance[queues] += ramps.queue_error_veh**2
        return Evidence(values - expected, variance)

    def learn(self, measured: Measurements, values: Array, expected: Array, fitted: Array) -> None:
        """Residuals before and after a correction multiply, on average, to the noise variance."""
        sound = self._sound_variance(values, expected, measured.interval_s)
        factor = ((values - expected) * (values - fitted) / sound).clip(0, MAX_VARIANCE_FACTOR)
        gain = 1 - math.exp(-measured.interval_s / NOISE_MEMORY_S)
        self._variance_factor += gain * known_or(factor - self._variance_factor)
        self._variance_factor = np.maximum(self._variance_factor, 1)

        by_speed = self._by_speed(measured)
        both = (by_speed > 0) & (measured.occupancy_pct > 0) & is_steady(measured.speed_kmh)
        gain = 1 - math.exp(-measured.interval_s / LENGTH_MEMORY_S)
        self._occupancy_pct[both] += gain * (measured.occupancy_pct - self._occupancy_pct)[both]
        self._density[both] += gain * (by_speed - self._density)[both]

    def _by_occupancy(self, measured: Measurements) -> Array:
        stated = self._detectors.occupancy_pct_per_density
        learnt = np.minimum(np.maximum(self._occupancy_pct / self._density, stated / 2), stated * 2)
        return measured.occupancy_pct / learnt

    def _by_speed(self, measured: Measurements) -> Array:
        return measured.flow_vph / np.maximum(measured.speed_kmh, 1) / self._detectors.lanes

    def _sound_variance(self, values: Array, expected: Array, interval_s: float) -> Array:
        floor = self._floor + self._count_floor * (SECONDS_PER_HOUR / interval_s)
        # Sized by the reading alone, low readings would weigh more and bias the estimate.
        return floor**2 + (ERROR_SHARE * (values + expected) / 2) ** 2
