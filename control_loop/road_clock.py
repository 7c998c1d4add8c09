"""The sequencer's clock: which stamps are trusted, and what time the road has.

Any stamp may be wrong. Orders end by the road's time, so on a live road that is the wall clock's.
A road is live once a trusted stamp has agreed with the wall clock. On any other road, such as a
simulator's, the road's time is that of the trusted stamps.
"""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from estimation.estimator import LONGEST_BRIDGED_GAP_S
from motorway.readings import Batch
from motorway.runtime.stored_state import storable

JUMP_INTERVALS = 4
MOST_ON_TRIAL = 3  # a feed that only ever leaps ahead is sparse, and not wrong
FAR = timedelta(seconds=LONGEST_BRIDGED_GAP_S)  # the model takes the road through any shorter gap


@dataclass(frozen=True)
class Reception:
    """What the service knows of time apart from the stamps. A replay has none."""

    wall_time: datetime
    silence_s: float = 0  # since the last batch, if that is long enough to count as a silence
    is_lockstep: bool = False
    is_backlog: bool = False  # it came in one file with the batch before it


@storable("Clock", "time trusted now on_trial pace_s is_live left landed furthest")
@dataclass(frozen=True)
class Clock:
    """Times are in UTC."""

    time: datetime | None = None  # of the last batch that opened an interval
    trusted: datetime | None = None  # of the last one that is not on trial
    now: datetime | None = None  # the road's time as the last one came
    trial_count: int = 0  # of the batches on trial
    pace_s: float | None = None  # the interval of the last batch that followed on from another
    is_live: bool = False  # a trusted stamp has agreed with the wall clock
    # The ends of a recent jump ahead that stands, although no wait accounts for it:
    left: datetime | None = None
    landed: datetime | None = None
    furthest: datetime | None = None  # the latest trusted time, once the clock has gone back

    @property
    def is_on_trial(self) -> bool:
        return self.trial_count > 0

    @property
    def has_unconfirmed_jump(self) -> bool:
        """The first batch of all is on trial too, but no earlier time speaks against it."""
        return self.is_on_trial and self.trusted is not None

    def has_reached(self, time: datetime) -> bool:
        return any(reached and time <= reached for reached in (self.time, self.trusted))

    def goes_by_wall(self, reception: Reception) -> bool:
        return self.is_live and not reception.is_lockstep

    def road_time(self, reception: Reception | None = None) -> datetime | None:
        """None before the first batch. Through a silence it runs on by the wall clock."""
        if reception is None or self.now is None:
            return self.now
        if self.goes_by_wall(reception):
            return reception.wall_time
        return self.now + timedelta(seconds=int(reception.silence_s))

    def order_time(self, reception: Reception | None = None) -> datetime | None:
        """The time by which orders end. None at a first stamp, since nothing confirms it yet."""
        is_known = self.trusted or self.is_live or (reception and reception.silence_s)
        return self.road_time(reception) if is_known else None

    def settled_time(self, reception: Reception) -> datetime | None:
        """The time that the road cannot go back before. Orders that end by it can be deleted."""
        return reception.wall_time if self.goes_by_wall(reception) else self.left or self.trusted


class Move(NamedTuple):
    clock: Clock
    confirms: bool  # the batches that were on trial
    set_by: timedelta | None  # how far the road's time has moved with no time passing


def reach_of(batch: Batch, pace_s: float | None = None, count: float = JUMP_INTERVALS) -> timedelta:
    """How far ahead a batch may lie and still follow on. The fastest detectors set the pace."""
    interval_s = min(batch.interval_s, pace_s or batch.interval_s)
    return min(timedelta(seconds=count * interval_s), FAR)


def moved(clock: Clock, batch: Batch, reach: timedelta, reception: Reception | None) -> Move:
    """The clock after a batch that opens an interval: trusted if it follows on, else on trial."""
    time, set_by = batch.time.astimezone(UTC), None
    follows_on = _follows_on(clock, time, reach, reception)
    if confirms := clock.is_on_trial and (follows_on or _stands(clock, time, reach)):
        clock, set_by = _confirmed(clock, batch, reception)
    if follows_on:
        now, clock = time, replace(clock, trusted=time, pace_s=batch.interval_s)
    else:
        now = clock.road_time(reception) or time
        if reception and reception.is_lockstep and clock.left and clock.left < time < now:
            now = time  # the orders that the jump ahead overtook are in force again at once
        clock = replace(clock, trial_count=clock.trial_count + 1)
    if clock.landed and clock.trusted and clock.trusted - clock.landed > FAR:
        clock = replace(clock, left=None, landed=None)
    if reception and not reception.is_lockstep:
        is_plausible = follows_on or clock.time is None
        if is_plausible and not clock.is_live and abs(time - reception.wall_time) <= FAR:
            clock = replace(clock, is_live=True)
        now = reception.wall_time if clock.is_live else now
    return Move(replace(clock, time=time, now=now), confirms, set_by)


def _follows_on(
    clock: Clock, time: datetime, reach: timedelta, reception: Reception | None
) -> bool:
    """Whether `time` is within reach. On a live road, so is a gap that the wall clock confirms."""
    if clock.time is None or clock.now is None or time <= clock.time:
        return False
    step = time - clock.time
    if reception and clock.goes_by_wall(reception) and not clock.is_on_trial:
        return min(step, abs(step - (reception.wall_time - clock.now))) <= reach
    return step <= reach


def _stands(clock: Clock, time: datetime, reach: timedelta) -> bool:
    """Whether the trial ends well, although the batch at `time` is another jump."""
    assert clock.time
    assert clock.now
    if time <= clock.time:
        return False
    is_ahead = clock.trusted is None or clock.time > clock.trusted
    was_waited_for = clock.time <= clock.now + reach
    is_credible = is_ahead and (was_waited_for or clock.trial_count >= MOST_ON_TRIAL)
    return is_credible or time - clock.time <= FAR


def _confirmed(
    clock: Clock, batch: Batch, reception: Reception | None
) -> tuple[Clock, timedelta | None]:
    """The clock once its trial has ended well, and by how much that sets the road's time."""
    time, trusted, now = clock.time, clock.trusted, clock.now
    assert time
    assert now
    after = replace(clock, trusted=time, now=time, trial_count=0)
    if trusted and time < trusted:
        furthest = max(trusted, clock.furthest or time)
        after = replace(after, left=None, landed=None, furthest=furthest)
    if reception is None or clock.goes_by_wall(reception):
        return after, None
    if trusted is None:
        return after, timedelta()
    unexplained = time - now
    if time < trusted:
        is_skip = is_return = clock.left is not None and time > clock.left
    else:
        is_skip, is_return = trusted + FAR >= (clock.furthest or trusted), False
        if unexplained <= reach_of(batch, clock.pace_s):  # it was waited for
            return after, None
        if clock.left is None:
            after = replace(after, left=trusted, landed=time)
    # In lockstep a simulator may skip into new times and back, once it has shown where it started.
    if abs(unexplained) > FAR and not (is_skip and reception.is_lockstep and clock.pace_s):
        return after, unexplained
    return after, timedelta() if is_return else None
