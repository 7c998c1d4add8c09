"""What really happens in SUMO, in the model's terms. Only criteria and reports may see it."""

import numpy as np

from evaluation.plants.sumo.engine import Sumo, vehicles_present
from evaluation.plants.sumo.model import SumoModel
from motorway.exchange import Estimate
from motorway.layout.road import Road
from motorway.physics.simulator import Trajectory
from motorway.units import KMH_PER_M_S, SECONDS_PER_HOUR, Array, Indices
from motorway.vectors import Flows, State

FREE_PACE = 1.15  # a drive down an empty ramp, over the same at its speed limit


class Truth:
    """Samples the true state.

    An origin's queue counts the vehicles that a free ramp would have let pass by now.
    """

    def __init__(self, sumo: Sumo, road: Road, model: SumoModel) -> None:
        self._sumo, self._road, layout = sumo, road, model.layout
        self._storage = [chain[0] for chain in layout.origins]
        self._departures_s = [
            np.array([it.depart_s for it in model.vehicles if it.origin == n])
            for n in range(len(self._storage))
        ]
        stores = {link.id: road.segment_count + n for n, link in enumerate(road.store_links)}
        placed = [
            (stores[link] if edge.segment is None else edge.segment, edge)
            for link, chain in layout.links.items()
            for edge in chain
        ]
        first_exit = road.segment_count + len(stores)
        placed += enumerate(layout.exits, first_exit)
        self._lanes = [lane for _, edge in placed for lane in edge.lane_ids]
        self._place = np.array([place for place, edge in placed for _ in edge.lane_ids])
        self._length_km = np.bincount(
            [place for place, _ in placed], [edge.length_m / 1000 for _, edge in placed]
        )
        self._splits = [road.segment_count, first_exit]
        self._step_s = model.options.step_s
        self._served_veh = np.zeros(len(self._storage))
        self._rows: list[tuple[Array, ...]] = []

    def sample(self, time_s: float) -> None:
        lane, edge = self._sumo.lane, self._sumo.edge
        on_lane = np.array([lane.getLastStepVehicleNumber(it) for it in self._lanes])
        speed_kmh = KMH_PER_M_S * np.array([lane.getLastStepMeanSpeed(it) for it in self._lanes])
        vehicles = np.bincount(self._place, on_lane).astype(float)
        flow_vph = np.bincount(self._place, on_lane * speed_kmh) / self._length_km
        queue_veh, served_veh = np.zeros((2, len(self._storage)))
        for n, (ramp, departures_s) in enumerate(
            zip(self._storage, self._departures_s, strict=True)
        ):
            held = edge.getLastStepVehicleNumber(ramp.id) + len(edge.getPendingVehicles(ramp.id))
            last_step_s = time_s - self._step_s + 1e-6
            served_veh[n] = departures_s.searchsorted(last_step_s) - held
            free_s = FREE_PACE * ramp.length_m / ramp.speed_m_s
            queue_veh[n] = max(departures_s.searchsorted(last_step_s - free_s) - served_veh[n], 0)
        total = np.array([vehicles_present(self._sumo)], dtype=float)
        self._rows.append((vehicles, flow_vph, queue_veh, served_veh, total))

    def collect(self, sample_s: float) -> Trajectory:
        """The latest samples. Those on no segment and in no queue are in transit."""
        road = self._road
        vehicles, flow_vph, queue_veh, served_veh, total = map(
            np.array, zip(*self._rows, strict=True)
        )
        origin_vph = np.diff([self._served_veh, *served_veh], axis=0) * SECONDS_PER_HOUR / sample_s
        self._rows, self._served_veh = [], served_veh[-1]
        on_road = vehicles[:, : road.segment_count]
        flow_vph, store_vph, exit_vph = np.hsplit(flow_vph, self._splits)
        speed_kmh = np.where(
            on_road > 0,
            flow_vph * road.length_km / np.maximum(on_road, 1),
            road.parameters.free_speed_kmh,
        )
        elsewhere = total - (on_road.sum(axis=1) + queue_veh.sum(axis=1))[:, None]
        density = on_road / (road.lanes * road.length_km)
        state = State(density, speed_kmh, queue_veh, np.zeros_like(store_vph), elsewhere)
        flows = Flows(flow_vph, speed_kmh, origin_vph, exit_vph, store_vph)
        return Trajectory(sample_s, state, state, flows, np.empty(0))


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
    """How far the filter's estimate is from SUMO's true densities and queues.

    Densities are means over an interval; the queues are the meters', at its end.
    """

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
