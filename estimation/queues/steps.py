"""The steps of the queue filter for one ramp: those of each interval, and a few rarer ones.

Counting vehicles in and out moves the queue. All other evidence corrects the queue, and through it
the equipment's errors: a ramp that is empty again shows by how much its loops have miscounted.
Each step returns the next belief first. NaN is unknown.
"""

import math

import casadi as ca
import numpy as np
from casadi import SX

from estimation.queues import evidence, unknowns
from estimation.queues.belief import Belief, clipped, is_known, known_or
from estimation.queues.unknowns import (
    BAND_SHARES,
    COUNT_FACTOR,
    DEMAND,
    ON_RAMP,
    ON_STREET,
    QUEUE,
    SIGNAL_KNOTS_LANE_VPH,
    TO_ARRIVAL_LOOP,
    TO_QUEUE_LOOP,
    Unknown,
    if_significant,
)
from motorway.units import SECONDS_PER_HOUR

BELIEVABLE_SHARES = (0.05, 1.5)  # bounds on the slope of a signal's flow over its rate

# A queue that moves is less dense. At this flow per lane it would be no queue at all.
DISCHARGE_LANE_VPH, MOST_LOAD = 2400.0, 0.6
SERVED_MEAN_S = 45.0  # about the time in which a change of rate reaches the queue's tail
# The probability that something other than our rate holds a queue back: as a rule, and when the
# merge is jammed or no rate is in force.
HINDERED, OFTEN_HINDERED = 0.01, 0.3
# The queue's added standard deviation, over the storage: after a surprise, and after an outage.
SURPRISE_SHARE, UNSEEN_SHARE = 0.07, 0.6
SURPRISED_COUNT_FACTOR = 0.02
UNSEEN_IMBALANCE = 0.3  # in an outage, the signal's flow may be off the demand by this share
UNSEEN_QUEUE_LASTS_S = 2 * SECONDS_PER_HOUR
SENSOR_ERROR_VEH, SENSOR_ERROR_SHARE = 1.0, 0.04
GUESSED_DEMAND_SHARE = 0.5  # the relative error of a demand that is inferred from the mainline
USUAL_FLOOR_VPH = 100.0  # keeps the ratios and errors of small demands reasonable


def allowed_by(rate_vph: SX, lanes: SX, hours: SX) -> SX:
    """The vehicles that may pass, as a sum of the unknowns."""
    reached_vph = ca.fmin(rate_vph, lanes * SIGNAL_KNOTS_LANE_VPH)
    return hours * BAND_SHARES @ ca.diff(reached_vph)


def passed_lane_vph(belief: Belief) -> SX:
    """What the signal passes at each knot: the rate itself, until it differs significantly."""
    at_knots = (allowed_by(knot_vph, 1, 1) / knot_vph for knot_vph in SIGNAL_KNOTS_LANE_VPH[1:])
    is_significant = sum(if_significant(belief, it) != 1 for it in at_knots)
    shares = ca.if_else(is_significant, clipped(BAND_SHARES.T @ belief.mean, *BELIEVABLE_SHARES), 1)
    return ca.vertcat(0, ca.cumsum(shares * np.diff(SIGNAL_KNOTS_LANE_VPH)))


def with_demand(
    belief: Belief, storage_veh: SX, lanes: SX, seconds: SX, growth: SX, guessed_vph: SX
) -> tuple[Belief]:
    """The demand grows as in the history. Where no loop has counted, the mainline gives a guess."""
    initial = unknowns.prior(storage_veh, lanes)
    belief = unknowns.aged(belief, initial, seconds, is_known(growth))
    belief = belief.changed(Unknown.DEMAND, known_or(growth, 1) * DEMAND)
    variance = (GUESSED_DEMAND_SHARE * guessed_vph + USUAL_FLOOR_VPH) ** 2
    return (belief.measured(DEMAND, guessed_vph, variance),)


def through_signal(
    belief: Belief,
    lanes: SX,
    capacity_vph: SX,
    hours: SX,
    arrived_veh: SX,
    reached_veh: SX,
    passed_veh: SX,
    rate_vph: SX,
    served_vph: SX,
    is_blocked: SX,
) -> tuple[Belief, SX, SX, SX]:
    """Counts in and out. Also returns the recent flow, the surprise, and P(ramp is empty)."""
    belief, is_metering = evidence.counted_in(belief, reached_veh, hours), rate_vph < capacity_vph
    allowed = allowed_by(ca.if_else(is_metering, rate_vph, capacity_vph), lanes, hours)
    # A signal that we know nothing of may hold the flow where it was.
    may_be_held = is_known(arrived_veh) * (1 - is_known(rate_vph))
    steady_veh = ca.if_else(may_be_held, hours * served_vph, math.nan)
    hindered = ca.if_else(is_metering * (1 - is_blocked), HINDERED, OFTEN_HINDERED)
    counted, surprise, empty = evidence.counted_out(
        belief, known_or(passed_veh, 0), allowed, is_metering, hindered, steady_veh
    )
    unseen, emptied = evidence.let_out(belief, allowed)
    latest_vph = known_or(passed_veh, belief.mean_of(allowed)) / hours
    kept, is_counted = ca.exp(-hours * SECONDS_PER_HOUR / SERVED_MEAN_S), is_known(passed_veh)
    return (
        counted.where(is_counted, unseen),
        latest_vph + kept * known_or(served_vph - latest_vph, 0),
        surprise * is_counted,
        ca.if_else(is_counted, empty, emptied),
    )


def at_tail(
    belief: Belief,
    storage_veh: SX,
    lanes: SX,
    hours: SX,
    arrived_veh: SX,
    queue_veh: SX,
    served_vph: SX,
    entrance_odds: SX,
    middle_odds: SX,
    surprise: SX,
) -> tuple[Belief, SX]:
    """Finds where the queue ends. Also returns the chance that it covers the arrival loop."""
    packing = 1 - clipped(known_or(served_vph / lanes / DISCHARGE_LANE_VPH, 0), 0, MOST_LOAD)
    beyond = QUEUE - packing * TO_QUEUE_LOOP
    belief, _, at_middle = evidence.at_loop(belief, beyond, middle_odds, storage_veh)
    odds = entrance_odds * evidence.following_odds(belief, arrived_veh, hours * served_vph, hours)
    beyond = QUEUE - packing * TO_ARRIVAL_LOOP
    belief, covered, at_entrance = evidence.at_loop(belief, beyond, odds, storage_veh)
    covered = clipped(known_or(covered, 0), 0, 1)
    belief = evidence.counted_at_entrance(belief, covered, arrived_veh, hours)
    error_veh = SENSOR_ERROR_VEH + SENSOR_ERROR_SHARE * queue_veh
    belief = belief.measured(QUEUE, queue_veh, error_veh**2)
    belief = _widened(belief, ca.fmax(surprise, ca.fmax(at_middle, at_entrance)), storage_veh)
    belief = unknowns.within_reason(belief, unknowns.prior(storage_veh, lanes))
    return belief, covered * (1 - is_known(queue_veh))


def _widened(belief: Belief, surprise: SX, storage_veh: SX) -> Belief:
    """Widens the variances after a surprise, so that the next readings can correct more."""
    variance = surprise * (SURPRISE_SHARE * storage_veh) ** 2
    belief = belief.changed(Unknown.ON_RAMP, ON_RAMP, variance=variance)
    variance = surprise * SURPRISED_COUNT_FACTOR**2
    return belief.changed(Unknown.COUNT_FACTOR, COUNT_FACTOR, variance=variance)


def summed_up(belief: Belief, lanes: SX) -> tuple[Belief, *tuple[SX, ...]]:
    """The queue, its error, the demand, the count factor, and what the signal passes."""
    return (
        belief,
        ca.fmax(belief.mean_of(QUEUE), 0),
        ca.sqrt(belief.variance_of(QUEUE)),
        ca.fmax(belief.mean_of(DEMAND), 0),
        unknowns.if_significant(belief, COUNT_FACTOR),
        lanes * passed_lane_vph(belief),
    )


def unwatched(
    belief: Belief, storage_veh: SX, lanes: SX, seconds: SX, has_history: SX
) -> tuple[Belief]:
    """Ages the belief over a time without batches, in which the signal may have done anything."""
    belief = unknowns.aged(belief, unknowns.prior(storage_veh, lanes), seconds, has_history)
    came_veh = ca.fmax(belief.mean_of(DEMAND), 0) * seconds / SECONDS_PER_HOUR
    variance = evidence.arrival_variance(came_veh) + (UNSEEN_IMBALANCE * came_veh) ** 2
    variance = ca.fmin(variance, (UNSEEN_SHARE * storage_veh) ** 2)
    kept = ca.exp(-((seconds / UNSEEN_QUEUE_LASTS_S) ** 2))
    belief = belief.changed(Unknown.ON_RAMP, kept * ON_RAMP, variance=variance)
    return (belief.changed(Unknown.ON_STREET, kept * ON_STREET),)


def started(_: Belief, storage_veh: SX, lanes: SX, queue_veh: SX, demand_vph: SX) -> tuple[Belief]:
    """The prior, updated by any estimate that was stored without a belief."""
    belief = unknowns.prior(storage_veh, lanes)
    belief = belief.measured(ON_RAMP, queue_veh, (SURPRISE_SHARE * storage_veh) ** 2)
    return (belief.measured(DEMAND, demand_vph, USUAL_FLOOR_VPH**2),)


def repaired(belief: Belief, storage_veh: SX, lanes: SX, is_selected: SX) -> tuple[Belief]:
    """Resets what was learnt of the ramp's equipment, if the ramp is selected."""
    initial = unknowns.prior(storage_veh, lanes)
    return (unknowns.forgotten(belief, initial, math.inf).where(is_selected, belief),)
