"""Speed limits as further controls of a plan, ending in limits that the signs can show."""

import casadi as ca
import numpy as np

from motorway.layout.road import Parameters
from motorway.layout.signs import Signs
from motorway.physics.traffic_model import TrafficModel
from motorway.units import Array, Mask
from optimizer.search import LIGHT_PENALTIES, Search

# From the lowest limit, 0, to a blank sign, 1. A limit above the traffic's speed has no gradient,
# so descents must start from low ones.
STARTING_LIFTS = (0.0, 0.3)


class LimitSearch:
    def __init__(self, model: TrafficModel, is_ramp: Mask) -> None:
        self._model, self.signs, self._is_ramp = model, Signs(model.road), is_ramp
        self._is_sign = np.arange(len(is_ramp)) >= len(model.road.origin_ids)

    def improve(
        self,
        search: Search,
        parameters: Parameters[Array],
        shown_kmh: Array | None,
        iterations: int,
    ) -> Array:
        """Goes on from the search's best metering. Returns the limits, with a row per period."""
        signs, is_sign, metering = self.signs, self._is_sign, search.best
        search.free = self._is_ramp | is_sign
        search.refine(metering, iterations)
        for lift in STARTING_LIFTS:
            search.tighten(LIGHT_PENALTIES, 2 * iterations, np.where(is_sign, lift, metering))
        showable, span_kmh = search.best.copy(), signs.top_kmh - signs.rules.min_kmh
        wanted_kmh = signs.rules.min_kmh + span_kmh * showable[:, is_sign]
        wanted_kmh[~self._binds(wanted_kmh, search, parameters)] = signs.top_kmh
        showable[:, is_sign] = signs.steps_of(signs.schedule(wanted_kmh, shown_kmh)) / signs.blank
        # The meters adapt to the rounded limits, which must then still beat blank signs.
        search.forget()
        search.free = self._is_ramp
        for start in (np.where(is_sign, 1, metering), showable):
            search.refine(start, iterations)
        return signs.limits_kmh((search.best[:, is_sign] * signs.blank).round().astype(np.intp))

    def _binds(self, limits_kmh: Array, search: Search, parameters: Parameters[Array]) -> Mask:
        """Period x sign. A limit that slows nobody is not worth showing."""
        road, density = self._model.road, search.trajectory().during.density
        lightest = density.reshape(len(limits_kmh), -1, road.segment_count).min(axis=1)
        desired_kmh = np.hstack(
            [self._model.desired_speed_kmh(ca.DM(it), parameters).full() for it in lightest]
        ).T
        fastest_kmh = np.transpose([desired_kmh[:, it].max(axis=1) for it in road.sign_segments])
        return (1 + self.signs.rules.non_compliance) * limits_kmh < fastest_kmh
