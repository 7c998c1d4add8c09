"""The simulated road: a model with the scenario's demands, seen through noisy detectors."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from evaluation.plants.breakdowns import ChanceBottlenecks
from evaluation.scenarios.scenario import Scenario
from motorway.layout.detectors import Detectors, Sites
from motorway.layout.road import Road
from motorway.physics.incidents import Incident
from motorway.physics.simulator import Simulator, Trajectory, whole_steps
from motorway.readings import Batch, Reading
from motorway.units import QUEUED_VEHICLE_M, SECONDS_PER_HOUR, Array
from motorway.vectors import Disturbance

# For short loops on a ramp.
CAR_M = 5.0
DRIVING_M_S, CREEPING_M_S = 15.0, 3.0
STANDING_PCT = 70.0

# At 4% noise, a queue reading is also off by about one vehicle, however short the queue.
QUEUE_NOISE_VEH_PER_SHARE = 25.0


class MacroscopicPlant:
    """Runs the scenario's equations. If its plant is SUMO, runs those of its network file."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario = scenario
        self.model = scenario.macroscopic_model()
        self._simulator = Simulator(self.model)
        self._detectors = Detectors(scenario.road)
        self._random = np.random.default_rng(seed)
        self._state = self.model.state.join(scenario.initial_state)
        self._bottlenecks = scenario.breakdowns and ChanceBottlenecks(
            scenario.road, scenario.plant_parameters, scenario.breakdowns
        )
        self.time_s = 0.0

    @property
    def is_finished(self) -> bool:
        return self.time_s >= self._scenario.duration_s - 1e-6

    def advance(
        self,
        rate_vph: Array,
        incidents: Sequence[Incident] = (),
        speed_limit_kmh: Array | None = None,
    ) -> tuple[Trajectory, Batch]:
        """One detector interval: the truth, and what the controller may see of it.

        `incidents` come on top of the scenario's own.
        """
        run, inputs = self._move(rate_vph, incidents, speed_limit_kmh)
        time = self._scenario.start + timedelta(seconds=self.time_s)
        return run, Batch(time, self._scenario.interval_s, self._readings(run, inputs))

    def uncontrolled_tts_veh_h(self) -> float:
        """Plays out the rest of the day. It is quick, since no detector is read."""
        road, veh_s = self._scenario.road, 0.0
        while not self.is_finished:
            run = self._move(road.origin_capacity_vph, (), None)[0]
            state = run.after
            waiting_veh = (
                state.queue_veh.sum() + state.store_queue_veh.sum() + state.in_transit_veh.sum()
            )
            veh_s += run.step_s * (
                (state.density @ (road.lanes * road.length_km)).sum() + waiting_veh
            )
        return float(veh_s / SECONDS_PER_HOUR)

    def _move(
        self, rate_vph: Array, incidents: Sequence[Incident], speed_limit_kmh: Array | None
    ) -> tuple[Trajectory, Disturbance[Array]]:
        scenario, parameters = self._scenario, self._scenario.plant_parameters
        interval_s = min(scenario.interval_s, scenario.duration_s - self.time_s)
        steps, step_s = whole_steps(interval_s, scenario.road.step_s)
        inputs = scenario.disturbance(self.time_s + step_s * np.arange(steps), incidents)
        if speed_limit_kmh is not None:
            inputs = replace(inputs, speed_limit_kmh=speed_limit_kmh)
        if self._bottlenecks:
            limit_vph = np.minimum(inputs.flow_limit_vph, self._bottlenecks.flow_limit_vph)
            inputs = replace(inputs, flow_limit_vph=limit_vph)
            parameters = self._bottlenecks.parameters
        is_metering = rate_vph < scenario.road.origin_capacity_vph
        run = self._simulator.run(
            self._state,
            rate_vph * np.where(is_metering, scenario.flaws.signal_share, 1),
            self.model.disturbance.join(inputs),
            parameters,
            step_s,
        )
        if self._bottlenecks:
            self._bottlenecks.follow(run)
        self._state = run.final_state
        self.time_s += interval_s
        return run, inputs

    def _readings(self, run: Trajectory, inputs: Disturbance[Array]) -> tuple[Reading, ...]:
        detectors, noise = self._detectors, self._scenario.noise_share
        mainline, arrival, boundary = detectors.mainline, detectors.arrival, detectors.boundary
        values = np.full((4, len(detectors.ids)), np.nan)
        flow, speed, occupancy, queue = values
        flow[:] = detectors.counted_vph(run.mean_flows, inputs.demand_vph.mean(axis=0))
        speed[mainline.detector] = run.flows.speed_kmh.mean(axis=0)[mainline.place]
        sections = detectors.sections
        flow[sections.detector] = np.nan
        speed[sections.detector] = sections.speed_kmh(run.flows.speed_kmh).mean(axis=0)
        occupancy[mainline.detector] = run.during.density.mean(axis=0)[mainline.place]
        occupancy[boundary.detector] = inputs.boundary_density.mean(axis=0)[boundary.place]
        occupancy *= detectors.occupancy_pct_per_density
        road, flaws = self._scenario.road, self._scenario.flaws
        if flaws.loop_shift_m is None:
            queue[arrival.detector] = run.after.queue_veh[-1, arrival.place]
        else:
            for sites, ramp_share in ((arrival, 1.0), (detectors.queue, 0.5)):
                read = _short_loop_readings(road, run, sites, ramp_share, flaws.loop_shift_m)
                flow[sites.detector], occupancy[sites.detector] = read
        flow *= self._scenario.count_factors()
        speed[:] = detectors.speed_bias.read_kmh(speed)
        values *= 1 + noise * self._random.standard_normal(values.shape)
        queue += noise * QUEUE_NOISE_VEH_PER_SHARE * self._random.standard_normal(queue.shape)
        values = np.clip(values, 0, np.array([[np.inf], [np.inf], [100], [np.inf]]))
        return tuple(
            Reading(name, *(None if np.isnan(it) else it for it in row))
            for name, row in zip(detectors.ids, values.T.tolist(), strict=True)
        )


def _short_loop_readings(
    road: Road, run: Trajectory, sites: Sites, ramp_share: float, shift_m: float
) -> tuple[Array, Array]:
    """The flows and occupancies that short loops would read, though model queues have no length.

    The loops lie `ramp_share` of the ramp's length behind the signal, less `shift_m`. A ramp holds
    its queue limit, and the rest wait on the street. A loop under the queue counts those who move
    up. It reads a high occupancy only if a standing vehicle happens to be on it.
    """
    lanes = np.array([it.lanes for it in road.network.origins])[sites.place]
    ahead_veh = ramp_share * road.max_queue_veh[sites.place] - shift_m / QUEUED_VEHICLE_M * lanes
    before, after = (state.queue_veh[:, sites.place] for state in (run.during, run.after))
    moved_up_veh = np.minimum(after, ahead_veh) - np.minimum(before, ahead_veh)
    flow_vph = run.flows.origin_flow_vph[:, sites.place] + moved_up_veh * (
        SECONDS_PER_HOUR / run.step_s
    )
    is_covered = before > ahead_veh
    on_s = CAR_M / np.where(is_covered, CREEPING_M_S, DRIVING_M_S)
    occupancy_pct = 100 * on_s * flow_vph / lanes / SECONDS_PER_HOUR
    is_under_car = shift_m % QUEUED_VEHICLE_M < CAR_M
    occupancy_pct = np.maximum(occupancy_pct, STANDING_PCT * (is_covered & is_under_car))
    return flow_vph.mean(axis=0), occupancy_pct.mean(axis=0)
