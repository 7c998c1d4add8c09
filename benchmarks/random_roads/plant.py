"""A cell model with Poisson arrivals, whose merges and lane drops break down by chance.

The chance grows with the recent flow. A broken one passes less, until its queue has gone.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.random_roads.corridor import CELL_KM, FASTEST_VPH, RAMP_CAPACITY_VPH, Corridor
from motorway.units import Array, Mask

STEP_S, DAY_MIN = 10, 120
STEP_H = STEP_S / 3600
RECENT_S = 120  # the memory of the flow that sets the risk
RISKY_LOAD, RISK_S = 1.07, 300  # at this share of its capacity, it breaks down once in so long
HIGHEST_LOAD = 1.15  # that a cell can send or receive
RENEWED_PATIENCE = 0.7  # what the risks must add up to for another breakdown, after a recovery
FULL_MERGE_VPH = 800  # of the ramps, at which the whole drop shows
OVERFULL = 1.2  # of a ramp's room


class IntervalTruth(NamedTuple):
    """An interval's true means, by day and then by cell or ramp."""

    end_s: int
    flow_vph: Array
    density_veh_km: Array
    arrived_vph: Array
    passed_vph: Array
    queue_veh: Array  # at its end
    usual_vph: Array  # by ramp alone


class Outcome(NamedTuple):
    delay_veh_h: Array  # by day
    overfull_min: Array  # by day: in which a meter held a queue well beyond its room
    swing_vph: float  # the mean change of a holding meter's rate, in an interval


Control = Callable[[IntervalTruth], Array | None]  # rates by day and ramp


def no_control(truth: IntervalTruth) -> None:
    return None


def run(
    road: Corridor,
    days: Sequence[int],
    control: Control,
    demand_share: float = 1.0,
    minutes: int = DAY_MIN,
) -> Outcome:
    """All days at once. A day of a given length has the same luck under any control."""
    profile = demand_share * _profile(road, minutes)
    usual_veh = np.outer(profile, [road.main_peak_vph, *road.ramp_peak_vph]) * STEP_H
    luck = [np.random.default_rng([road.number, 1, day]) for day in days]
    arrivals_veh = np.stack(
        [draw.poisson(usual_veh * draw.normal(1, 0.015)) for draw in luck], axis=1
    )
    plant = _Plant(road, days, profile[0])
    rate_vph = np.full((len(days), len(road.ramps)), RAMP_CAPACITY_VPH)
    steps, rates_vph = [], []
    for n, arriving_vph in enumerate(arrivals_veh / STEP_H):
        steps.append(plant.step(arriving_vph, rate_vph))
        if (end_s := (n + 1) * STEP_S) % road.interval_s == 0:
            means = (np.mean(it, axis=0) for it in zip(*steps, strict=True))
            given = control(
                IntervalTruth(end_s, *means, plant.queue_veh[:, 1:], usual_veh[n, 1:] / STEP_H)
            )
            rate_vph, steps = np.full_like(rate_vph, RAMP_CAPACITY_VPH), []
            if given is not None:
                rate_vph = np.where(road.is_metered, given, rate_vph)
            rates_vph.append(rate_vph)
    return Outcome(plant.delay_veh_h, plant.overfull_s / 60, _swing_vph(np.array(rates_vph)))


def patience(road: Corridor, days: Sequence[int]) -> Array:
    """By day and cell: what the risks must add up to, for the first breakdown there.

    Any six days in a row have it in six even steps.
    """
    offsets = np.random.default_rng([road.number, 2]).integers(0, 6, road.cell_count)
    return -np.log(((np.array(days)[:, None] + offsets) % 6 + 0.5) / 6)


def _profile(road: Corridor, minutes: int) -> Array:
    """Each step's share of the peak's demand."""
    times_min = np.arange(minutes * 60 // STEP_S) * STEP_S / 60
    corners_min = [0, 25, 25 + road.peak_min, 45 + road.peak_min]
    return np.interp(times_min, corners_min, [0.65, 1, 1, 0.45])


def _swing_vph(rates_vph: Array) -> float:
    holds = (rates_vph[1:] < FASTEST_VPH) & (rates_vph[:-1] < FASTEST_VPH)
    return (np.abs(np.diff(rates_vph, axis=0)) * holds).sum() / max(holds.sum(), 1)


class _Plant:
    """Densities are in veh/km of all lanes. The first queue is the mainline's."""

    def __init__(self, road: Corridor, days: Sequence[int], first_share: float) -> None:
        self._road, count = road, len(days)
        self._critical = road.capacity_vph / road.free_speed_kmh / 0.92
        self._density = np.tile(first_share * road.peak_vph / road.free_speed_kmh, (count, 1))
        self._recent_vph = self._density * road.free_speed_kmh
        self._is_broken = np.zeros_like(self._density, dtype=bool)
        self._patience = patience(road, days)
        onward_vph = road.capacity_vph[:-1] * road.staying[:-1]
        self._pressure = np.r_[1, onward_vph / road.capacity_vph[1:]]  # of the cell before each
        self.queue_veh = np.zeros((count, 1 + len(road.ramps)))
        self.delay_veh_h, self.overfull_s = np.zeros((2, count))

    def step(self, arriving_vph: Array, rate_vph: Array) -> tuple[Array, Array, Array, Array]:
        """Returns each cell's outflow and density, and each ramp's arrivals and passages."""
        road, density, sending_vph = self._road, self._density, self._sending_vph()
        waiting_vph = arriving_vph + self.queue_veh / STEP_H
        released_vph = np.minimum(waiting_vph[:, 1:], rate_vph)
        merging_vph = released_vph @ road.joins
        receiving_vph = self._receiving_vph(merging_vph)
        coming_vph = np.hstack([waiting_vph[:, :1], (sending_vph * road.staying)[:, :-1]])
        own_share_vph = 1.2 * receiving_vph / (road.lanes + 1)
        joined_vph = np.minimum(merging_vph, np.maximum(receiving_vph - coming_vph, own_share_vph))
        through_vph = np.minimum(coming_vph, receiving_vph - joined_vph)
        served_vph = released_vph * (joined_vph / np.maximum(merging_vph, 1e-9))[:, road.ramp_cells]
        out_vph = np.hstack([through_vph[:, 1:] / road.staying[:-1], sending_vph[:, -1:]])

        slowed_veh = CELL_KM * (density - out_vph / road.free_speed_kmh).sum(axis=1)
        self.delay_veh_h += STEP_H * (slowed_veh + self.queue_veh.sum(axis=1))
        self._density = density + STEP_H / CELL_KM * (through_vph + joined_vph - out_vph)
        entered_vph = np.hstack([through_vph[:, :1], served_vph])
        self.queue_veh = np.maximum(self.queue_veh + STEP_H * (arriving_vph - entered_vph), 0)
        is_overfull = self.queue_veh[:, 1:] > OVERFULL * road.room_veh
        is_holding = road.is_metered & (rate_vph < FASTEST_VPH)
        self.overfull_s += STEP_S * (is_overfull & is_holding).any(axis=1)
        self._break_or_recover(through_vph + joined_vph, coming_vph > through_vph + 1)
        return out_vph, density, arriving_vph[:, 1:], served_vph

    def _sending_vph(self) -> Array:
        road, slowing = self._road, 0.08 * np.minimum(self._density / self._critical, 1)
        free_vph = self._density * road.free_speed_kmh * (1 - slowing)
        return np.minimum(free_vph, HIGHEST_LOAD * road.capacity_vph)

    def _receiving_vph(self, merging_vph: Array) -> Array:
        road, capacity_vph = self._road, self._road.capacity_vph
        jam = road.jam_density_veh_km_lane * road.lanes
        room_vph = capacity_vph * (jam - self._density) / (jam - 1.3 * self._critical)
        free_vph = np.minimum(HIGHEST_LOAD * capacity_vph, room_vph)
        relief = np.where(road.is_merge, np.clip(1 - merging_vph / FULL_MERGE_VPH, 0, 1), 0)
        drop = road.capacity_drop * (1 - road.ramp_share_of_drop * relief)
        return np.where(self._is_broken, np.minimum(free_vph, (1 - drop) * capacity_vph), free_vph)

    def _break_or_recover(self, inflow_vph: Array, holds_back: Mask) -> None:
        """The risk is Weibull's, after Brilon."""
        road, crowding = self._road, self._density / self._critical
        self._recent_vph += (inflow_vph - self._recent_vph) * STEP_S / RECENT_S
        load = self._recent_vph / (RISKY_LOAD * road.capacity_vph)
        risk = load**road.shape * STEP_S / RISK_S
        self._patience = np.where(self._is_broken, RENEWED_PATIENCE, self._patience - risk)
        is_dense_before = np.hstack([crowding[:, :1], crowding[:, :-1]]) * self._pressure > 1
        is_broken = np.where(self._is_broken, holds_back | is_dense_before, self._patience < 0)
        self._is_broken = road.is_bottleneck & is_broken
