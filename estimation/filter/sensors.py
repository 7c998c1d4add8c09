"""Turns measurements into the filter's channels, and learns how far each one can be trusted."""

import math

import numpy as np

from estimation.filter.dynamics import Channels, Dynamics
from estimation.filter.ramp_flows import Ramps
from estimation.filter.sections import Evidence
from estimation.health.loop_lengths import traffic_speed_kmh
from estimation.health.value_checks import Measurements
from motorway.layout.detectors import Detectors, mean_by_place
from motorway.missing import known_or
from motorway.runtime.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR, Array

# A sound detector's standard deviation: a share of the value, and a floor.
ERROR_SHARE = 0.04
COUNT_ERROR_VEH = 0.25
FLOW_ERROR_VPH, SPEED_ERROR_KMH, DENSITY_ERROR, QUEUE_ERROR_VEH = 10.0, 2.0, 0.5, 1.0
NOISE_MEMORY_S = 3600.0
MAX_VARIANCE_FACTOR = 50.0
# One vehicle's speed around the traffic's. A single loop's errs as much, by the vehicle's length.
VEHICLE_SCATTER_KMH, LENGTH_SCATTER = 8.0, 0.5


class Sensors(Stateful):
    remembered = stored(variance_factor="_variance_factor")

    def __init__(self, dynamics: Dynamics, detectors: Detectors) -> None:
        road, channels, self._has_cells = dynamics.model.road, dynamics.channels, dynamics.has_cells
        self._road, self._detectors, self._channels = road, detectors, channels
        self._variance_factor = np.ones(channels.size)
        self._floor = channels.join(
            Channels(
                FLOW_ERROR_VPH, SPEED_ERROR_KMH, DENSITY_ERROR, SPEED_ERROR_KMH, QUEUE_ERROR_VEH
            )
        )
        self._count_floor = channels.join(Channels(COUNT_ERROR_VEH, 0, 0, 0, 0))

    def trust(self, detector: int) -> None:
        """Forgets what was learnt of a detector, as after its repair."""
        factor = self._channels.split(Channels, self._variance_factor)
        is_own = self._detectors.mainline.detector == detector
        factor.flow_vph[detector] = factor.speed_kmh[is_own] = factor.density[is_own] = 1
        factor.section_kmh[self._detectors.sections.detector == detector] = 1

    def boundary_density(self, density: Array) -> Array:
        density = mean_by_place(self._detectors.boundary, density, len(self._road.end_exits))
        return np.minimum(known_or(density), self._road.parameters.jam_density_veh_km_lane.min())

    def values(self, measured: Measurements) -> Array:
        detectors = self._detectors
        stations = detectors.mainline.detector
        queue_veh = detectors.queues_veh(measured.queue_veh)
        density = measured.occupancy_pct / detectors.occupancy_pct_per_density
        speed_kmh = traffic_speed_kmh(
            measured.flow_vph / detectors.lanes, measured.speed_kmh, density
        )
        if self._has_cells:
            # A free cell's speed does not depend on its density, so no speed could jam it.
            density = measured.density(detectors)
        flow_vph = measured.flow_vph.copy()
        flow_vph[detectors.queue.detector] = np.nan  # inside a queue, neither arrivals nor served
        section_kmh = measured.speed_kmh[detectors.sections.detector]
        return self._channels.join(
            Channels(flow_vph, speed_kmh[stations], density[stations], section_kmh, queue_veh)
        )

    def show_diagram(self, measured: Measurements) -> bool:
        """One quantity alone cannot tell a change of the traffic from one of the diagram."""
        values = np.array([measured.flow_vph, measured.speed_kmh, measured.occupancy_pct])
        quantities = np.isfinite(values[:, self._detectors.mainline.detector]).sum(axis=0)
        has_probes = np.isfinite(measured.speed_kmh[self._detectors.sections.detector]).any()
        return bool((quantities + has_probes > 1).any())

    def evidence(
        self,
        values: Array,
        expected: Array,
        measured: Measurements,
        ramps: Ramps,
        windows_left: int,
        windows: int,
    ) -> Evidence:
        """Each window of a long interval sees its means, with a share of their weight."""
        values, queues = values.copy(), self._channels.slices["queue_veh"]
        values[queues] = np.nan if windows_left else ramps.queue_veh
        variance = self._sound_variance(values, expected, measured) * self._variance_factor
        variance[: queues.start] *= windows
        variance[queues] += ramps.queue_error_veh**2
        return Evidence(values - expected, variance)

    def learn(self, measured: Measurements, values: Array, expected: Array, fitted: Array) -> None:
        """Residuals before and after a correction multiply, on average, to the noise variance."""
        sound = self._sound_variance(values, expected, measured)
        factor = ((values - expected) * (values - fitted) / sound).clip(0, MAX_VARIANCE_FACTOR)
        gain = 1 - math.exp(-measured.interval_s / NOISE_MEMORY_S)
        self._variance_factor += gain * known_or(factor - self._variance_factor)
        self._variance_factor = np.maximum(self._variance_factor, 1)

    def _sound_variance(self, values: Array, expected: Array, measured: Measurements) -> Array:
        floor = self._floor + self._count_floor * (SECONDS_PER_HOUR / measured.interval_s)
        # Sized by the reading alone, low readings would weigh more and bias the estimate.
        size = (values + expected) / 2
        variance = floor**2 + (ERROR_SHARE * size) ** 2
        # A mean of few vehicles is less sure.
        detectors, vehicles = self._detectors, np.maximum(measured.vehicles(), 1e-3)
        speeds, sections = (self._channels.slices[it] for it in ("speed_kmh", "section_kmh"))
        by_length = measured.is_derived(detectors) * LENGTH_SCATTER**2 / vehicles
        variance[speeds] += by_length[detectors.mainline.detector] * size[speeds] ** 2
        variance[sections] += VEHICLE_SCATTER_KMH**2 / vehicles[detectors.sections.detector]
        return variance
