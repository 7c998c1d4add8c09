"""Whether each bottleneck is free or has broken down: a filter of two states.

The risk at the present flow is its transition. Its evidence is the speed before the bottleneck
against that after it, and whether all that comes gets through. How much these scatter in busy, free
traffic differs from road to road, and is learnt.
"""

import math

import numpy as np

from estimation.bottlenecks.nearest_stations import StationEvidence
from motorway.missing import known_or
from motorway.runtime.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR, Array, Mask

# Of busy, free traffic: its speed, and the variances of that and of the flow that gets through.
USUAL_HABITS = np.array([[0.9], [0.1**2], [0.1**2]])
LEAST_HABITS, MOST_HABITS = [[0.7], [0.03**2], [0.02**2]], [[1.0], [0.12**2], [0.3**2]]
HABIT_MEMORY_S = 1800.0
JAM_S = 300.0  # that a jam is expected to last, without evidence
DISCHARGE_ERROR = 0.06  # of the capacity
# A young jam has reached a station this near nine times in ten, and ever less often farther back.
NEAR_KM, REACHED_SHARE, REACH_FADES_KM = 0.3, 0.9, 0.5
# Readings that follow each other err alike, so each tells less than a new one would.
SPEED_READING_S, MOST_SPEED_WEIGHT, FLOW_WEIGHT = 30.0, 1.5, 0.7
BLOCKED_ODDS = 0.1


class Mode(Stateful):
    remembered = stored(habits="_habits", chance_broken="chance_broken")

    def __init__(self, count: int) -> None:
        self._habits, self.chance_broken = USUAL_HABITS.repeat(count, axis=1), np.zeros(count)

    def update(
        self,
        heard: StationEvidence,
        per_h: Array,
        unexpected: Array,
        undischarged: Array,
        seconds: float,
    ) -> None:
        """The flow that passes, less what is due and less the discharge, are shares of capacity."""
        odds = self._by_speed(heard, seconds) * self._by_flow(unexpected, undischarged)
        odds = np.where(heard.is_blocked, BLOCKED_ODDS, odds)
        # Those that share a witness also share the blame, by their risks.
        shares = (heard.station == heard.station[:, None]) | np.eye(len(odds), dtype=bool)
        onset, chance = (
            per_h * seconds / SECONDS_PER_HOUR,
            self.chance_broken * math.exp(-seconds / JAM_S),
        )
        chance += (1 - shares @ chance).clip(0) * -np.expm1(-onset) / np.maximum(shares @ onset, 1)
        weights = chance * odds
        self.chance_broken = weights / ((1 - shares @ chance).clip(1e-6) + shares @ weights)

    def learn(
        self, heard: StationEvidence, unexpected: Array, is_meant: Mask, seconds: float
    ) -> None:
        speed = self._speed(heard)
        shown = np.array([speed, (speed - self._habits[0]) ** 2, unexpected**2])
        gain = -math.expm1(-seconds / HABIT_MEMORY_S) * is_meant
        habits = self._habits + gain * known_or(shown - self._habits)
        self._habits = habits.clip(LEAST_HABITS, MOST_HABITS)

    def _speed(self, heard: StationEvidence) -> Array:
        """Rain, or a jam farther on, slows both sides alike."""
        return heard.speed_before / np.fmin(heard.speed_after / self._habits[0], 1).clip(0.01)

    def _by_speed(self, heard: StationEvidence, seconds: float) -> Array:
        """How much likelier each speed is if the bottleneck has broken down."""
        (usual, variance, _), speed = self._habits, self._speed(heard)
        if_free = _likelihood(np.minimum(speed - usual, 0), variance)
        reached = REACHED_SHARE * np.exp(
            -(known_or(heard.before_km) - NEAR_KM).clip(0) / REACH_FADES_KM
        )
        odds = reached * (speed < usual) / usual / if_free + (1 - reached)
        return known_or(odds, 1) ** min(seconds / SPEED_READING_S, MOST_SPEED_WEIGHT)

    def _by_flow(self, unexpected: Array, undischarged: Array) -> Array:
        variance = self._habits[2]
        if_broken = _likelihood(undischarged, (DISCHARGE_ERROR**2 + variance) / 2)
        return known_or(if_broken / _likelihood(unexpected, variance), 1) ** FLOW_WEIGHT


def _likelihood(error: Array, variance: Array) -> Array:
    """Student's t with 5 degrees of freedom, so that no one reading decides."""
    return 0.38 / np.sqrt(variance) * (1 + error**2 / variance / 5) ** -3
