"""How each kind of reading updates the belief about a ramp. Counts are vehicles per interval.

A "surprise" runs from 0 to 1. It is near 1 where a reading shows what the belief had ruled out,
and the filter then widens its variances.
"""

from dataclasses import replace

import casadi as ca
from casadi import SX

from estimation.queues.belief import Belief, clipped, is_known, known_or, merged
from estimation.queues.ramp_loops import STRONGEST_ODDS
from estimation.queues.unknowns import COUNT_FACTOR, DEMAND, ON_RAMP, ON_STREET, QUEUE, Unknown

BUNCHING = 1.5  # the variance of arrivals over their mean: junctions send platoons
# The variance of a count over its mean: for an unbiased loop, and at most for a biased one.
UNBIASED_SCATTER, BIASED_SCATTER = 0.02, 0.2
SIGNAL_SCATTER = 0.1  # the variance of what a signal passes, over its mean
# A busy ramp that has emptied soon has a short queue again. These are that queue's mean and
# variance, per vehicle that passed.
LEFT_SHARE, LEFT_SCATTER = 0.4, 0.5
STEADY_ODDS = 2.0  # a steady flow points to a signal, since random arrivals are seldom steady
SURPRISE_POWER = 8  # a hindrance is a surprise only where it was not at all expected
STREET_SLACK_VEH = 3.0  # how softly the queue on the street is kept above 0
FOLLOWING_LOG_ODDS = 3.0  # the most that one interval can tell in `following_odds`
# A loop's reading has full weight up to the first prior probability, and none from the second.
EXPECTED = (0.85, 0.97)
TAIL_SCATTER = 0.04  # the error of the tail's place, over the storage: queues stop and go


def arrival_variance(mean_veh: SX) -> SX:
    return BUNCHING * ca.fmax(mean_veh, 0) + 0.5


def counted_in(belief: Belief, reached_veh: SX, hours: SX) -> Belief:
    """Adds the vehicles that the arrival loop counted or, without a count, the demand."""
    is_counted, counted_veh = is_known(reached_veh), known_or(reached_veh, 0)
    # A loop that misses a share of the vehicles does so at random.
    factor = belief.mean_of(COUNT_FACTOR)
    scatter = clipped(ca.fabs(factor - 1), UNBIASED_SCATTER, BIASED_SCATTER) * factor * counted_veh
    variance = ca.if_else(is_counted, scatter, _demand_variance(belief, hours))
    joining = counted_veh * COUNT_FACTOR + hours * (1 - is_counted) * DEMAND
    return belief.changed(Unknown.ON_RAMP, ON_RAMP + joining, variance=variance)


def counted_out(
    belief: Belief, passed_veh: SX, allowed: SX, is_metering: SX, hindered: SX, steady_veh: SX
) -> tuple[Belief, SX, SX]:
    """Takes off the vehicles that passed, and weighs the reasons why no more did.

    Either the signal allowed no more, or the ramp was empty, or something else held the queue
    back. `allowed` is a sum of the unknowns, and `hindered` is the prior probability of the last
    reason. `steady_veh` is what such a hindrance would let pass, or NaN. Also returns the surprise,
    and the probability that the ramp was empty.
    """
    belief = belief.changed(Unknown.ON_RAMP, ON_RAMP, -passed_veh)
    scatter, left_variance = 1 + SIGNAL_SCATTER * passed_veh, 1 + LEFT_SCATTER * passed_veh
    load = ca.fmin(passed_veh / ca.fmax(belief.mean_of(allowed), 1), 1)
    left_veh = LEFT_SHARE * passed_veh * load**2 * is_metering
    empty, obeyed = belief.measured(QUEUE, left_veh, left_variance), (1 - hindered) * is_metering
    waiting = belief.above(QUEUE, left_variance)
    could_pass_veh = ca.fmin(passed_veh + waiting.mean_of(QUEUE), belief.mean_of(allowed))
    any_count = 1 / (ca.fmax(could_pass_veh, passed_veh) + 5)
    held = hindered * ca.if_else(is_known(steady_veh), STEADY_ODDS, any_count)
    belief, chances = merged(
        waiting.measured(allowed, passed_veh, scatter).weighted(obeyed),
        empty.above(allowed, scatter, passed_veh).weighted(obeyed),
        empty.weighted(1 - obeyed),
        waiting.measured(0 * QUEUE, passed_veh - steady_veh, scatter).weighted(held),
    )
    return belief, chances[3] * (1 - hindered) ** SURPRISE_POWER, chances[1] + chances[2]


def let_out(belief: Belief, allowed: SX) -> tuple[Belief, SX]:
    """Without a passage count, all leave that the signal allows. Also returns P(ramp is empty)."""
    variance = SIGNAL_SCATTER * ca.fmax(belief.mean_of(allowed), 0)
    belief = belief.changed(Unknown.ON_RAMP, ON_RAMP - allowed, variance=variance)
    emptied = belief.above(-QUEUE, 1).changed(Unknown.ON_RAMP, -ON_STREET)
    belief, chances = merged(belief.above(QUEUE, 1), emptied)
    return belief, chances[1]


def at_loop(belief: Belief, beyond: SX, odds: SX, storage_veh: SX) -> tuple[Belief, SX, SX]:
    """Weighs a loop's odds that the queue covers it. `beyond` is how far the queue passes it.

    Also returns the probability that the loop is covered, and the surprise.
    """
    variance = (TAIL_SCATTER * storage_veh) ** 2
    covered, clear = belief.above(beyond, variance), belief.above(-beyond, variance)
    before = ca.exp(covered.log_weight - belief.log_weight)
    # Successive readings of a loop are not independent. At full weight each time, they would
    # shrink the variance without end.
    (likely, sure), expected = EXPECTED, ca.if_else(odds > 1, before, 1 - before)
    reading_weight = clipped((sure - expected) / (sure - likely), 0, 1)
    fit = before * odds + 1 - before
    surprise = ca.fmin(ca.fmax(odds, 1) / STRONGEST_ODDS / fit, 1) ** 2
    return merged(covered.weighted(odds**reading_weight), clear)[0], before * odds / fit, surprise


def following_odds(belief: Belief, arrived_veh: SX, served_veh: SX, hours: SX) -> SX:
    """The odds that arrivals only follow the meter, as on a full ramp, and are not the demand."""
    entered_veh = arrived_veh * belief.mean_of(COUNT_FACTOR)
    follows = belief.measured(0 * DEMAND, entered_veh - served_veh, arrival_variance(served_veh))
    is_demand = belief.measured(hours * DEMAND, entered_veh, _demand_variance(belief, hours))
    log_odds = follows.log_weight - is_demand.log_weight
    return ca.exp(clipped(log_odds, -FOLLOWING_LOG_ODDS, FOLLOWING_LOG_ODDS))


def counted_at_entrance(belief: Belief, covered: SX, arrived_veh: SX, hours: SX) -> Belief:
    """A clear loop counts the demand. A covered one counts only those who find room."""
    is_counted, variance = is_known(arrived_veh), _demand_variance(belief, hours)
    on_street = ON_STREET + is_counted * (hours * DEMAND - known_or(arrived_veh, 0) * COUNT_FACTOR)
    clear = belief.measured(hours * DEMAND, arrived_veh * belief.mean_of(COUNT_FACTOR), variance)
    clear = clear.changed(Unknown.ON_STREET, 0 * ON_STREET)
    full = belief.changed(Unknown.ON_STREET, on_street, variance=is_counted * variance)
    cases = (full.above(ON_STREET, STREET_SLACK_VEH**2), covered), (clear, 1 - covered)
    return merged(*(replace(case, log_weight=0.0).weighted(chance) for case, chance in cases))[0]


def _demand_variance(belief: Belief, hours: SX) -> SX:
    return arrival_variance(hours * belief.mean_of(DEMAND))
