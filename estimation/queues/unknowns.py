"""The queue filter's state for one ramp, its prior, and how it returns to that prior in time."""

from enum import IntEnum

import casadi as ca
import numpy as np
from casadi import SX

from estimation.queues.belief import Belief, clipped, is_known
from motorway.units import SECONDS_PER_HOUR


class Unknown(IntEnum):
    ON_RAMP = 0  # queued vehicles that have passed the arrival loop
    ON_STREET = 1  # and those that wait before it
    DEMAND = 2  # veh/h
    COUNT_FACTOR = 3  # the vehicles that come for each that the arrival loop counts
    TO_ARRIVAL_LOOP = 4  # how many standing vehicles it takes to reach that loop
    TO_QUEUE_LOOP = 5
    SIGNAL_SHARE = 6  # what the signal passes of its rate
    BRISK_LOSS = 7  # how much lower that share is beyond the first inner knot below, and the second
    FAST_LOSS = 8


# Each unknown as a unit vector, from which weighted sums are built.
ON_RAMP, ON_STREET, DEMAND, COUNT_FACTOR, TO_ARRIVAL_LOOP, TO_QUEUE_LOOP, *_SIGNAL = map(
    ca.DM, np.eye(len(Unknown))
)
# A signal's flow is piecewise linear in its rate. Drivers keep up less well with a fast signal.
SIGNAL_KNOTS_LANE_VPH = np.array([0.0, 450.0, 900.0, 2400.0])
BAND_SHARES = ca.cumsum(ca.horzcat(_SIGNAL[0], -_SIGNAL[1], -_SIGNAL[2]), 1)  # a column each
QUEUE = ON_RAMP + ON_STREET

# Means and standard deviations. Lengths are in queue limits, and the demand is per lane.
PRIOR = {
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
SIGNIFICANT_SIGMAS = 3.0
BELIEVABLE_FACTORS = (0.1, 10.0)
# The demand's random walk in an hour: as a share with a history, without one, and a floor.
USUAL_DRIFT_SHARE, DRIFT_SHARE, DRIFT_VPH = 0.1, 0.3, 40.0


def prior(storage_veh: SX, lanes: SX) -> Belief:
    scale = 1 + (storage_veh - 1) * (QUEUE + TO_ARRIVAL_LOOP + TO_QUEUE_LOOP) + (lanes - 1) * DEMAND
    mean, deviation = np.transpose([PRIOR[it] for it in Unknown])
    return Belief(scale * mean, ca.densify(ca.diag((scale * deviation) ** 2)))


def forgotten(belief: Belief, initial: Belief, seconds: SX) -> Belief:
    """What was learnt of the equipment fades towards the prior."""
    fading = ca.exp(-seconds / EQUIPMENT_MEMORY_S)
    kept = ca.vertcat(*(fading if it > Unknown.DEMAND else 1 for it in Unknown))
    covariance = kept @ kept.T * belief.covariance + ca.diag(1 - kept**2) @ initial.covariance
    return Belief(initial.mean + kept * (belief.mean - initial.mean), covariance)


def aged(belief: Belief, initial: Belief, seconds: SX, has_history: SX) -> Belief:
    """The equipment's values fade, and the demand takes a random walk."""
    belief = forgotten(belief, initial, seconds)
    share = ca.if_else(has_history, USUAL_DRIFT_SHARE, DRIFT_SHARE)
    drift = (DRIFT_VPH + share * ca.fabs(belief.mean_of(DEMAND))) ** 2 * seconds / SECONDS_PER_HOUR
    drift = clipped(initial.variance_of(DEMAND) - belief.variance_of(DEMAND), 0, drift)
    return belief.changed(Unknown.DEMAND, DEMAND, variance=drift)


def within_reason(belief: Belief, initial: Belief) -> Belief:
    """Starts a ramp afresh whose readings have led to nonsense, as crossed wires can."""
    low, high = BELIEVABLE_FACTORS
    is_sane = is_known(ca.sumsqr(belief.covariance))
    for factor in (belief.mean[Unknown.COUNT_FACTOR], belief.mean[Unknown.SIGNAL_SHARE]):
        is_sane *= (low < factor) * (factor < high)
    return belief.where(is_sane, initial)


def if_significant(belief: Belief, factor: SX) -> SX:
    """A factor of the equipment, or 1 until it clearly differs from that."""
    mean = belief.mean_of(factor)
    return ca.if_else((mean - 1) ** 2 > SIGNIFICANT_SIGMAS**2 * belief.variance_of(factor), mean, 1)
