"""How a free bottleneck's chance of breaking down grows with its flow (Weibull, after Brilon).

It breaks down (flow / capacity) ** shape times an hour. The posterior of the capacity and the shape
is kept on a grid. Each breakdown favours the values that expect it, and each free minute counts
against those that would have expected one. So a well-metered road that never breaks down still
gives evidence. The discharge of its jams says more than a few breakdowns do, because the capacity
drop differs little from road to road.
"""

import math

import numpy as np

from motorway.exchange import USUAL_DISCHARGE
from motorway.missing import known_or
from motorway.runtime.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR, Array

FACTORS = np.exp(np.linspace(-0.45, 0.3, 51))  # on the capacity that the file gives
SHAPES, SHAPE_ODDS = np.array([13.0, 20, 30, 45]), np.array([0.15, 0.3, 0.35, 0.2])
FREEDOM = 4  # degrees of freedom of Student's t for the file's error: some files are far off
DISCHARGE_SCATTERS = 0.05, 0.09  # the errors of the capacity that a discharge implies: down and up
# Hours of jam: the weight of the prior discharge; the time after which the discharge has half its
# full weight on the capacity; and the most that is remembered.
USUAL_JAM_H, TELLING_JAM_H, JAM_MEMORY_H = 1 / 12, 0.25, 2.0
MOST_JAM_PENALTY = 8.0  # a negative log-likelihood
UNFORESEEN_PER_H = 0.005  # breakdowns at any flow, as from an incident
MEMORY_S = 30 * 24 * SECONDS_PER_HOUR


class BreakdownRisk(Stateful):
    remembered = stored(evidence="_evidence", jams="_jams")

    def __init__(
        self,
        capacity_vph: Array,
        error_share: Array,
        discharge_share: Array | float = USUAL_DISCHARGE,
    ) -> None:
        """The arguments are each bottleneck's prior."""
        self._discharge_share = discharge_share
        self._grid_vph = (capacity_vph[:, None] * FACTORS)[..., None]
        off = np.log(FACTORS) / error_share[:, None]
        by_capacity = -(FREEDOM + 1) / 2 * np.log1p(off**2 / FREEDOM)
        self._prior = by_capacity[..., None] + np.log(SHAPE_ODDS)
        self._evidence = np.zeros(self._prior.shape)  # a log-likelihood
        self._jams = np.zeros((2, len(capacity_vph)))  # the vehicles discharged, and the hours

    def learn(self, free_vph: Array, onset_vph: Array, jammed_vph: Array, seconds: float) -> None:
        """Each flow is NaN, unless its bottleneck is free, has just broken down, or is jammed."""
        hours = seconds / SECONDS_PER_HOUR
        self._evidence *= math.exp(-seconds / MEMORY_S)
        self._evidence -= self._per_h(known_or(free_vph)) * hours
        if (has_broken := np.isfinite(onset_vph)).any():
            rates = self._per_h(known_or(onset_vph)) + UNFORESEEN_PER_H
            self._evidence[has_broken] += np.log(rates[has_broken])
        self._jams += hours * np.array([known_or(jammed_vph), np.isfinite(jammed_vph)])
        self._jams *= JAM_MEMORY_H / np.maximum(self._jams[1], JAM_MEMORY_H)

    def estimate(self) -> tuple[Array, Array, Array, Array]:
        """The capacity, its standard deviation, the shape, and the discharge."""
        vehicles, hours = self._jams
        implied_vph = np.maximum(vehicles / hours.clip(1e-9) / USUAL_DISCHARGE, 1)
        off = np.log(self._grid_vph[..., 0] / implied_vph[:, None])
        off /= np.where(off < 0, *DISCHARGE_SCATTERS)
        # A short or shallow jam may be an incident's, so it cannot rule a capacity out.
        jam_weight = (hours / (hours + TELLING_JAM_H))[:, None]
        penalty = jam_weight * np.minimum(off**2 / 2, MOST_JAM_PENALTY)
        log_posterior = self._prior + self._evidence - penalty[..., None]
        weights = np.exp(log_posterior - log_posterior.max(axis=(1, 2), keepdims=True))
        weights /= weights.sum(axis=(1, 2), keepdims=True)
        by_capacity, grid_vph = weights.sum(axis=2), self._grid_vph[..., 0]
        capacity_vph = (by_capacity * grid_vph).sum(axis=1)
        variance = (by_capacity * (grid_vph - capacity_vph[:, None]) ** 2).sum(axis=1)
        discharge_vph = (vehicles + USUAL_JAM_H * self._discharge_share * capacity_vph) / (
            hours + USUAL_JAM_H
        )
        shape = weights.sum(axis=1) @ SHAPES
        return capacity_vph, np.sqrt(variance), shape, np.minimum(discharge_vph, capacity_vph)

    def _per_h(self, flow_vph: Array) -> Array:
        return np.minimum((flow_vph.clip(0)[:, None, None] / self._grid_vph) ** SHAPES, 60)
