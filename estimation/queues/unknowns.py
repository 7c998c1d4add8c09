"""What is unknown about a ramp, what is assumed at first, and how knowledge fades."""

from enum import IntEnum

import numpy as np

from estimation.queues.belief import Belief
from motorway.layout.road import Road
from motorway.units import SECONDS_PER_HOUR, Array, Mask


class Unknown(IntEnum):
    ON_RAMP = 0  # queued vehicles that have passed the arrival loop
    ON_STREET = 1  # and those that wait before it
    DEMAND = 2  # veh/h
    COUNT_FACTOR = 3  # the vehicles that come for each that the arrival loop counts
    TO_ARRIVAL_LOOP = 4  # how many standing vehicles it takes to reach that loop
    TO_QUEUE_LOOP = 5
    SIGNAL_SHARE = 6  # what the signal passes of its rate
    BRISK_LOSS = 7  # and how much less of the rate beyond each of the inner knots below
    FAST_LOSS = 8


# As weights in a sum.
ON_RAMP, ON_STREET, DEMAND, COUNT_FACTOR, TO_ARRIVAL_LOOP, TO_QUEUE_LOOP, *_SIGNAL = np.eye(
    len(Unknown)
)
# What a signal passes is straight between these rates. Drivers keep up less with a fast one.
SIGNAL_KNOTS_LANE_VPH = np.array([0.0, 450.0, 900.0, 2400.0])
BAND_SHARES = np.cumsum(np.array([[1], [-1], [-1]]) * _SIGNAL, axis=0)
QUEUE = ON_RAMP + ON_STREET

USUAL_LANE_STORAGE_VEH = 40.0  # where the file states no limit
# Means and standard deviations. Lengths are in queue limits, and the demand is per lane.
FIRST_GUESS = {
    Unknown.ON_RAMP: (0.0, 0.3),
    Unknown.ON_STREET: (0.0, 0.0),
    Unknown.DEMAND: (500.0, 500.0),
    Unknown.COUNT_FACTOR: (1.0, 0.2),
    Unknown.TO_ARRIVAL_LOOP: (1.55, 0.45),
    Unknown.TO_QUEUE_LOOP: (0.45, 0.18),
    Unknown.SIGNAL_SHARE: (1.0, 0.1),
    Unknown.BRISK_LOSS: (0.0, 0.15),
    Unknown.FAST_LOSS: (0.0, 0.3),
}
EQUIPMENT_MEMORY_S = 90 * 24 * SECONDS_PER_HOUR
PROVEN_SIGMAS = 3.0
BELIEVABLE_FACTORS = (0.1, 10.0)
# How far the demand strays in an hour: from the course of its usual day, and without one.
USUAL_DRIFT_SHARE, DRIFT_SHARE, DRIFT_VPH = 0.1, 0.3, 40.0


def storage_veh(road: Road) -> Array:
    limit_veh = road.max_queue_veh[road.metered]
    return np.where(np.isfinite(limit_veh), limit_veh, USUAL_LANE_STORAGE_VEH * lanes(road))


def lanes(road: Road) -> Array:
    return np.array([road.network.origins[n].lanes for n in road.metered], dtype=float)


def first_guess(road: Road) -> Belief:
    scale = 1 + times(storage_veh(road) - 1, QUEUE + TO_ARRIVAL_LOOP + TO_QUEUE_LOOP)
    scale += times(lanes(road) - 1, DEMAND)
    mean, deviation = np.transpose([FIRST_GUESS[it] for it in Unknown])
    return Belief(scale * mean, np.eye(len(Unknown)) * (scale * deviation)[:, None] ** 2)


def forgotten(belief: Belief, first: Belief, seconds: float) -> Belief:
    """What was learnt of the equipment returns to the first guess."""
    is_equipment = np.arange(len(Unknown)) > Unknown.DEMAND
    kept = np.where(is_equipment, np.exp(-seconds / EQUIPMENT_MEMORY_S), 1)
    covariance = np.outer(kept, kept) * belief.covariance + (1 - kept**2) * first.covariance
    return Belief(first.mean + kept * (belief.mean - first.mean), covariance)


def aged(belief: Belief, first: Belief, seconds: float, has_history: Mask) -> Belief:
    """Over time, the demand drifts too."""
    belief = forgotten(belief, first, seconds)
    demand_vph, variance = belief.of(DEMAND)
    drift_vph = DRIFT_VPH + np.where(has_history, USUAL_DRIFT_SHARE, DRIFT_SHARE) * abs(demand_vph)
    drift = drift_vph**2 * seconds / SECONDS_PER_HOUR
    drift = np.clip(first.of(DEMAND)[1] - variance, 0, drift)
    return belief.changed(Unknown.DEMAND, DEMAND, variance=drift)


def within_reason(belief: Belief, first: Belief) -> Belief:
    """Starts a ramp afresh whose readings have led to nonsense, as crossed wires can."""
    low, high = BELIEVABLE_FACTORS
    factors = belief.mean[:, [Unknown.COUNT_FACTOR, Unknown.SIGNAL_SHARE]]
    is_sane = (low < factors) & (factors < high)
    is_sane &= np.isfinite(belief.covariance.sum(axis=(1, 2)))[:, None]
    return belief.where(is_sane[:, 0] & is_sane[:, 1], first)


def proven(belief: Belief, factor: Array) -> Array:
    """A factor of the equipment, or 1 until it clearly differs from that."""
    mean, variance = belief.of(factor)
    return np.where((mean - 1) ** 2 > PROVEN_SIGMAS**2 * variance, mean, 1)


def times(factor: Array, weights: Array) -> Array:
    """A row of weights for each ramp."""
    return factor[:, None] * weights
