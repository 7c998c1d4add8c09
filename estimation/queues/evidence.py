"""What each sign says of a ramp's queue. Counts are in vehicles over one interval."""

import numpy as np

from estimation.queues.belief import Belief, merged
from estimation.queues.ramp_loops import STRONGEST_ODDS
from estimation.queues.unknowns import (
    COUNT_FACTOR,
    DEMAND,
    ON_RAMP,
    ON_STREET,
    QUEUE,
    Unknown,
    times,
)
from motorway.units import Array

BUNCHING = 1.5  # the variance of arrivals over their mean: junctions send platoons
# The variance of a count over its mean: of loops that are right on average, and of any others.
SOUND_SCATTER, BIASED_SCATTER = 0.02, 0.2
SIGNAL_SCATTER = 0.1  # the variance of what a signal passes, over its mean
# Soon after a busy ramp was empty, some wait again: their mean and variance, over those who passed.
LEFT_SHARE, LEFT_SCATTER = 0.4, 0.5
TAIL_SCATTER = 0.04  # of the storage: queues stop and go, and lorries take more room


def arrival_variance(mean_veh: Array) -> Array:
    return BUNCHING * np.maximum(mean_veh, 0) + 0.5


def counted_in(belief: Belief, reached_veh: Array, hours: float) -> Belief:
    """Adds those whom the arrival loop counted, or else the demand."""
    is_counted, counted_veh = np.isfinite(reached_veh), np.nan_to_num(reached_veh)
    # A loop that misses a share of the vehicles does so at random.
    factor = belief.mean[:, Unknown.COUNT_FACTOR]
    scatter = np.clip(abs(factor - 1), SOUND_SCATTER, BIASED_SCATTER)
    expected_veh = hours * belief.mean[:, Unknown.DEMAND]
    variance = np.where(is_counted, scatter * factor * counted_veh, arrival_variance(expected_veh))
    joining = times(counted_veh, COUNT_FACTOR) + times(hours * ~is_counted, DEMAND)
    return belief.changed(Unknown.ON_RAMP, ON_RAMP + joining, variance=variance)


def counted_out(
    belief: Belief, passed_veh: Array, allowed: Array, is_metering: Array, hindered: Array
) -> tuple[Belief, Array, Array]:
    """Takes off those who passed, and asks why they were no more.

    Either the signal allowed no more, or nobody was left, or something else held them back.
    `allowed` is a sum of the unknowns, and `hindered` is the chance of the last beforehand.
    Also returns the surprise, and the chance that the ramp was empty.
    """
    belief = belief.changed(Unknown.ON_RAMP, ON_RAMP, -passed_veh)
    scatter, left_variance = 1 + SIGNAL_SCATTER * passed_veh, 1 + LEFT_SCATTER * passed_veh
    load = np.minimum(passed_veh / np.maximum(belief.of(allowed)[0], 1), 1)
    left_veh = LEFT_SHARE * passed_veh * load**2 * is_metering
    empty, obeyed = belief.measured(QUEUE, left_veh, left_variance), (1 - hindered) * is_metering
    waiting = belief.above(QUEUE, left_variance)
    belief, chances = merged(
        waiting.measured(allowed, passed_veh, scatter).weighted(obeyed),
        empty.above(allowed, scatter, passed_veh).weighted(obeyed),
        empty.weighted(1 - obeyed),
        waiting.weighted(hindered / (2 * passed_veh + 5)),  # any count would be as likely
    )
    return belief, chances[3] * (1 - hindered) ** 8, chances[1] + chances[2]


def let_out(belief: Belief, allowed: Array) -> tuple[Belief, Array]:
    """Without a passage count: all leave whom the signal allows to. Perhaps that empties it."""
    variance = SIGNAL_SCATTER * belief.of(allowed)[0].clip(0)
    belief = belief.changed(Unknown.ON_RAMP, ON_RAMP - allowed, variance=variance)
    emptied = belief.above(-QUEUE, 1).changed(Unknown.ON_RAMP, -ON_STREET)
    belief, chances = merged(belief.above(QUEUE, 1), emptied)
    return belief, chances[1]


def at_queue_loop(
    belief: Belief, beyond: Array, odds: Array, storage_veh: Array
) -> tuple[Belief, Array]:
    """`beyond` is the sum by which the queue passes the loop. Also returns the surprise."""
    covered, clear = _sides(belief, beyond, storage_veh)
    surprise = _surprise(covered, odds)
    return merged(covered.weighted(odds), clear)[0], surprise


def at_arrival_loop(
    belief: Belief,
    beyond: Array,
    odds: Array,
    storage_veh: Array,
    arrived_veh: Array,
    served_veh: Array,
    hours: float,
) -> tuple[Belief, Array, Array]:
    """A clear loop counts the demand. A covered one counts only those who find room.

    Also returns the surprise, and the chance that it is covered.
    """
    covered, clear = _sides(belief, beyond, storage_veh)
    surprise = _surprise(covered, odds)
    entered = times(np.nan_to_num(arrived_veh), COUNT_FACTOR)
    entered_veh, is_counted = arrived_veh * belief.of(COUNT_FACTOR)[0], np.isfinite(arrived_veh)
    variance = arrival_variance(hours * belief.of(DEMAND)[0])
    clear = clear.measured(hours * DEMAND, entered_veh, variance)
    covered = covered.measured(0 * DEMAND, entered_veh - served_veh, arrival_variance(served_veh))
    left_out = is_counted[:, None] * (hours * DEMAND - entered)
    belief, chances = merged(
        covered.changed(Unknown.ON_STREET, ON_STREET + left_out, 0, is_counted * variance).weighted(
            odds
        ),
        clear.changed(Unknown.ON_STREET, 0 * ON_STREET),
    )
    return belief, surprise, chances[0]


def _sides(belief: Belief, beyond: Array, storage_veh: Array) -> tuple[Belief, Belief]:
    variance = (TAIL_SCATTER * storage_veh) ** 2
    return belief.above(beyond, variance), belief.above(-beyond, variance)


def _surprise(covered: Belief, odds: Array) -> Array:
    """Near 1 where a loop clearly shows what was thought impossible, and else near 0."""
    chance = np.exp(covered.log_weight)
    expected = (chance * odds + 1 - chance) / np.maximum(odds, 1)
    return (1 / STRONGEST_ODDS / expected) ** 2
