"""The yardstick: a plain rule with no model and no plan. It is no optimum.

It knows the true capacities and the usual demands, and has a noisy station in every cell.
"""

from itertools import product

import numpy as np

from benchmarks.random_roads.agency import NOISE_SHARE
from benchmarks.random_roads.corridor import FASTEST_VPH, RAMP_CAPACITY_VPH, SLOWEST_VPH, Corridor
from benchmarks.random_roads.plant import IntervalTruth, run
from motorway.units import Array, Mask

AIMED_LOADS, TUNING_DAYS = (0.94, 0.97, 1.0, 1.03, 1.06), range(102, 132)
SLOW_SHARE, USUAL_SHARE = 0.84, 0.95  # of the free speed
HELPED_FILL = 0.3  # of a ramp's room, beyond which the one before it helps
HELPING_GAIN_PER_H, OVERRIDE_GAIN_PER_H = 30, 60


class Informed:
    """Each ramp fills the room left at the bottlenecks up to the next meter, or closes while
    traffic before one is slow. If it `is_helping`, the ramps farther up store traffic too.
    """

    def __init__(self, road: Corridor, aimed_load: float, is_helping: bool) -> None:
        self._road, self._aimed_load, self._is_helping = road, aimed_load, is_helping
        self._noise = np.random.default_rng(0)
        meters = np.flatnonzero(road.is_metered)
        ends = [*road.ramp_cells[meters][1:], road.cell_count]
        self._stretches = list(zip(meters, ends, strict=True))

    def __call__(self, truth: IntervalTruth) -> Array:
        road, density = self._road, self._noisy(truth.density_veh_km)
        slow_vph = SLOW_SHARE * road.free_speed_kmh * truth.density_veh_km
        is_slow = self._noisy(truth.flow_vph) < slow_vph
        rates_vph, next_fill = np.full_like(truth.queue_veh, RAMP_CAPACITY_VPH), 0
        for ramp, end in reversed(self._stretches):
            rate_vph = self._room_vph(ramp, end, truth.passed_vph, density, is_slow)
            queue_veh, room_veh = truth.queue_veh[:, ramp], road.room_veh[ramp]
            usual_vph = truth.usual_vph[ramp]
            if self._is_helping:
                aimed_veh = room_veh * np.minimum(2 * (next_fill - HELPED_FILL), 1)
                held_vph = usual_vph - (aimed_veh - queue_veh) * HELPING_GAIN_PER_H
                helping_vph = np.where(next_fill > HELPED_FILL, held_vph, RAMP_CAPACITY_VPH)
                rate_vph = np.minimum(rate_vph, helping_vph)
            least_vph = usual_vph - (room_veh - queue_veh) * OVERRIDE_GAIN_PER_H
            rates_vph[:, ramp] = np.clip(np.maximum(rate_vph, least_vph), SLOWEST_VPH, FASTEST_VPH)
            next_fill = queue_veh / room_veh
        return rates_vph

    def _room_vph(
        self, ramp: int, end: int, passed_vph: Array, density: Array, is_slow: Mask
    ) -> Array:
        """What the bottlenecks before the cell `end` leave for a ramp."""
        road, staying, merge = self._road, self._road.staying, self._road.ramp_cells[ramp]
        others_vph = passed_vph * (np.arange(len(road.ramps)) != ramp) @ road.joins
        coming = (density[:, merge - 2 : merge] * [staying[merge - 2], 1]).mean(axis=1)
        flow_vph = USUAL_SHARE * road.free_speed_kmh * coming * staying[merge - 1]
        kept, room_vph = 1.0, np.full(len(density), RAMP_CAPACITY_VPH)
        for cell in range(merge, end):
            flow_vph = flow_vph + others_vph[:, cell]
            if road.is_bottleneck[cell]:
                left_vph = (self._aimed_load * road.capacity_vph[cell] - flow_vph) / kept
                room_vph = np.minimum(room_vph, np.where(is_slow[:, cell - 1], 0, left_vph))
            flow_vph, kept = flow_vph * staying[cell], kept * staying[cell]
        return room_vph

    def _noisy(self, values: Array) -> Array:
        return values * self._noise.normal(1, NOISE_SHARE, values.shape)


def best_settings(road: Corridor) -> tuple[float, bool]:
    """Tuned on days that are not judged."""
    return min(
        product(AIMED_LOADS, (False, True)),
        key=lambda it: run(road, TUNING_DAYS, Informed(road, *it)).delay_veh_h.mean(),
    )
