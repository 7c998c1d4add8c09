"""Shows what a strategy wishes on the signs, in steps and at a pace that drivers can follow."""

import math

import numpy as np

from direct_control.rates import SpeedLimit
from motorway.layout.road import Road
from motorway.layout.signs import Signs
from motorway.plumbing.stored_state import Stateful, stored
from motorway.units import KM_PER_MILE, Array
from motorway.vectors import NO_SPEED_LIMIT_KMH


class SignBoard(Stateful):
    remembered = stored(shown_kmh="_shown_kmh", held_s="_held_s")

    def __init__(self, road: Road) -> None:
        self._signs = Signs(road)
        self._shown_kmh: dict[str, float] = {}
        self._held_s = math.inf

    def shown_kmh(self) -> Array:
        if not self._shown_kmh:
            return np.full(len(self._signs.ids), NO_SPEED_LIMIT_KMH)
        limits_kmh = np.array(
            [self._shown_kmh.get(it, NO_SPEED_LIMIT_KMH) for it in self._signs.ids]
        )
        return self._signs.limits_kmh(self._signs.steps_of(limits_kmh))

    def decide(self, wanted_kmh: Array | None, interval_s: float) -> None:
        self._held_s += interval_s
        if self._signs.ids and self._held_s >= self._signs.rules.hold_s - 1e-6:
            shown_kmh = self.shown_kmh()
            blank_kmh = np.full_like(shown_kmh, NO_SPEED_LIMIT_KMH)
            new_kmh = self._signs.towards(
                blank_kmh if wanted_kmh is None else wanted_kmh, shown_kmh
            )
            if (new_kmh != shown_kmh).any():
                self._shown_kmh = dict(zip(self._signs.ids, new_kmh.tolist(), strict=True))
                self._held_s = 0

    def limits(self, is_silent: bool) -> tuple[SpeedLimit, ...]:
        return tuple(
            SpeedLimit(sign, None, None)
            if is_silent or kmh >= NO_SPEED_LIMIT_KMH
            else SpeedLimit(sign, round(kmh, 1), round(kmh / KM_PER_MILE, 1))
            for sign, kmh in zip(self._signs.ids, self.shown_kmh().tolist(), strict=True)
        )
