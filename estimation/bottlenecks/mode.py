"""Whether each bottleneck is free or has broken down: a Bayesian filter with two states.

The transition is the risk of a breakdown at the present flow. The evidence is the speed before the
bottleneck against that after it, and whether all the arriving flow gets through. How much these
scatter in busy, free traffic differs from road to road, and is learnt.
"""

import math

import numpy as np

from estimation.bottlenecks.nearest_stations import StationEvidence
from motorway.missing import known_or
from motorway.runtime.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR, Array, Mask

# The baseline of busy, free traffic has three rows: the speed over that in light traffic, its
# variance, and the variance of the flow that gets through, as a share of the capacity.
USUAL_BASELINE = np.array([[0.9], [0.1**2], [0.1**2]])
LEAST_BASELINE, MOST_BASELINE = [[0.7], [0.03**2], [0.02**2]], [[1.0], [0.12**2], [0.3**2]]
BASELINE_MEMORY_S = 1800.0
JAM_S = 300.0  # how long a jam is expected to last, without evidence
DISCHARGE_ERROR = 0.06  # of the capacity
# A new jam has reached a station this near nine times in ten, and less often farther upstream.
NEAR_KM, REACHED_SHARE, REACH_FADES_KM = 0.3, 0.9, 0.5
# Successive readings have correlated errors, so each has less weight than an independent one.
SPEED_READING_S, MOST_SPEED_WEIGHT, FLOW_WEIGHT = 30.0, 1.5, 0.7
BLOCKED_ODDS = 0.1  # of a breakdown, under a jam that comes from downstream


class BreakdownFilter(Stateful):
    remembered = stored(habits="_baseline", chance_broken="chance_broken")

    def __init__(self, count: int) -> None:
        self._baseline, self.chance_broken = USUAL_BASELINE.repeat(count, axis=1), np.zeros(count)

    def update(
        self,
        evidence: StationEvidence,
        per_h: Array,
        unexpected: Array,
        undischarged: Array,
        seconds: float,
    ) -> None:
        """`per_h` is the rate of breakdowns at the present flow.

        `unexpected` is the passing flow less the arriving flow, and `undischarged` is the passing
        flow less a jam's discharge. Both are shares of the capacity.
        """
        odds = self._by_speed(evidence, seconds) * self._by_flow(unexpected, undischarged)
        odds = np.where(evidence.is_blocked, BLOCKED_ODDS, odds)
        # Bottlenecks with the same upstream station share its evidence, in proportion to risk.
        shares = (evidence.station == evidence.station[:, None]) | np.eye(len(odds), dtype=bool)
        onset = per_h * seconds / SECONDS_PER_HOUR
        chance = self.chance_broken * math.exp(-seconds / JAM_S)
        chance += (1 - shares @ chance).clip(0) * -np.expm1(-onset) / np.maximum(shares @ onset, 1)
        weights = chance * odds
        self.chance_broken = weights / ((1 - shares @ chance).clip(1e-6) + shares @ weights)

    def learn(
        self, evidence: StationEvidence, unexpected: Array, is_selected: Mask, seconds: float
    ) -> None:
        speed = self._speed(evidence)
        shown = np.array([speed, (speed - self._baseline[0]) ** 2, unexpected**2])
        gain = -math.expm1(-seconds / BASELINE_MEMORY_S) * is_selected
        baseline = self._baseline + gain * known_or(shown - self._baseline)
        self._baseline = baseline.clip(LEAST_BASELINE, MOST_BASELINE)

    def _speed(self, evidence: StationEvidence) -> Array:
        """The relative speed before it. Rain or a later jam slows both sides, and cancels out."""
        return evidence.speed_before / np.fmin(evidence.speed_after / self._baseline[0], 1).clip(
            0.01
        )

    def _by_speed(self, evidence: StationEvidence, seconds: float) -> Array:
        """How much likelier each speed is if the bottleneck has broken down."""
        (usual, variance, _), speed = self._baseline, self._speed(evidence)
        if_free = _likelihood(np.minimum(speed - usual, 0), variance)
        reached = REACHED_SHARE * np.exp(
            -(known_or(evidence.before_km) - NEAR_KM).clip(0) / REACH_FADES_KM
        )
        odds = reached * (speed < usual) / usual / if_free + (1 - reached)
        return known_or(odds, 1) ** min(seconds / SPEED_READING_S, MOST_SPEED_WEIGHT)

    def _by_flow(self, unexpected: Array, undischarged: Array) -> Array:
        variance = self._baseline[2]
        if_broken = _likelihood(undischarged, (DISCHARGE_ERROR**2 + variance) / 2)
        return known_or(if_broken / _likelihood(unexpected, variance), 1) ** FLOW_WEIGHT


def _likelihood(error: Array, variance: Array) -> Array:
    """Student's t with 5 degrees of freedom, so that no one reading decides."""
    return 0.38 / np.sqrt(variance) * (1 + error**2 / variance / 5) ** -3
