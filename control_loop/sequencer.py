"""The one owner of time: it says what a batch is, and what time the road has.

The feed's stamps order the batches, and any of them may be wild. So the road's time, by which
orders end, is the wall clock's on a live road, and elsewhere that of the stamps that are trusted.
"""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from enum import Enum, auto

from estimation.estimator import LONGEST_BRIDGED_GAP_S
from motorway.assembly import STAMP_TOLERANCE_SHARE, Assembler
from motorway.errors import InputError
from motorway.readings import MAX_INTERVAL_S, MIN_INTERVAL_S, Batch
from motorway.runtime.stored_state import storable

JUMP_INTERVALS = 4
MOST_ON_TRIAL = 3  # a feed that only ever leaps ahead is sparse, and not wild
FAR = timedelta(seconds=LONGEST_BRIDGED_GAP_S)  # the model takes the road through any shorter gap


class LateBatchError(InputError):
    """A batch older than the last one."""


class Arrival(Enum):
    NEXT = auto()
    REPEAT = auto()
    ADDITION = auto()  # more readings for an interval that another batch opens
    JUMP = auto()  # it is answered, but on trial until another batch follows on from it


@dataclass(frozen=True)
class Reception:
    """What the service knows of time apart from the stamps. A replay has none."""

    wall_time: datetime
    silence_s: float = 0  # since the last batch, if that is long enough to count as a silence
    is_lockstep: bool = False


@storable("Clock", "time trusted now on_trial pace_s is_live left landed")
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

    @property
    def is_on_trial(self) -> bool:
        return self.trial_count > 0

    @property
    def has_doubtful_jump(self) -> bool:
        """The first batch of all is on trial too, but no earlier time speaks against it."""
        return self.is_on_trial and self.trusted is not None

    def has_reached(self, time: datetime) -> bool:
        return any(it and time <= it for it in (self.time, self.trusted))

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
        """By which orders are in force. A first stamp with nothing to vouch for it ends none."""
        is_known = self.trusted or self.is_live or (reception and reception.silence_s)
        return self.road_time(reception) if is_known else None

    def settled_time(self, reception: Reception) -> datetime | None:
        """No backlog or return of the feed takes the road back before it."""
        return reception.wall_time if self.goes_by_wall(reception) else self.left or self.trusted


@dataclass(frozen=True)
class Verdict:
    """What a batch is, and what it means for those that were on trial."""

    arrival: Arrival
    clock: Clock  # once the batch is taken
    confirms: bool = False
    undone_count: int = 0
    # If the road's clock has been set, how far it moved with no time passing.
    set_by: timedelta | None = None

    @property
    def opens_interval(self) -> bool:
        return self.arrival in (Arrival.NEXT, Arrival.JUMP)


class Sequencer:
    """Judging moves no time: whoever takes the batch also gives it the verdict's clock."""

    def __init__(self, assembler: Assembler) -> None:
        self.clock, self._assembler = Clock(), assembler
        self._passed_over: tuple[Clock, datetime] | None = None  # the last batch without rates

    def may_have_seen(self, batch: Batch) -> bool:
        return self.clock.has_reached(batch.time) or not self._assembler.opens(batch)

    def judge(self, batch: Batch, reception: Reception | None = None) -> Verdict:
        """Raises InputError, and for an old batch LateBatchError."""
        clock, assembler = self.clock, self._assembler
        self._check(batch, reception)
        if assembler.follows(batch):  # however late, it says nothing of what time it is
            return Verdict(Arrival.ADDITION, clock)
        batch = assembler.paced(batch)
        if self._undoes_trial(batch):
            before = replace(clock, time=clock.trusted, trial_count=0) if clock.trusted else Clock()
            verdict = _opened(before, batch, before.pace_s, reception)
            set_by = verdict.set_by if clock.trusted else timedelta()
            return replace(verdict, undone_count=clock.trial_count, set_by=set_by)
        if arrival := self._within_open_intervals(batch):
            self._passed_over = clock, batch.time
            return Verdict(arrival, clock)
        if batch.time == clock.time:
            return Verdict(Arrival.REPEAT, clock)
        if (last := self._behind(batch)) and not self._may_go_back(batch, last, reception):
            self._passed_over = clock, batch.time
            raise LateBatchError(
                f"time {batch.time.isoformat()} is before the last batch, "
                f"{last.astimezone(batch.time.tzinfo).isoformat()}. Send batches in order."
            )
        return _opened(clock, batch, self._pace_s(), reception)

    def _check(self, batch: Batch, reception: Reception | None) -> None:
        if batch.time.tzinfo is None:
            raise InputError(f"time {batch.time.isoformat()} has no offset. Add one, like +01:00.")
        if not MIN_INTERVAL_S <= batch.interval_s <= MAX_INTERVAL_S:
            raise InputError(f"interval_s must be from {MIN_INTERVAL_S} to {MAX_INTERVAL_S}.")
        last, assembler = self.clock.time, self._assembler
        # The suppliers of sections often stamp in another zone than the road's.
        is_future = reception and last and last <= reception.wall_time + FAR < batch.time
        if is_future and assembler.is_of_sections(batch) and not assembler.follows(batch):
            raise InputError(
                f"time {batch.time.isoformat()} lies in the future, so these sections' readings "
                "are not used. Check their time zone."
            )

    def _pace_s(self) -> float | None:
        intervals = self._assembler.intervals
        if self.clock.is_on_trial and intervals:
            return intervals[-1].parts[0].interval_s
        return self.clock.pace_s

    def _undoes_trial(self, batch: Batch) -> bool:
        """Whether it goes on from the time before the jump, rather than from the jump."""
        clock, pace_s = self.clock, self._pace_s()
        if not (clock.is_on_trial and clock.time):
            return False
        ahead = batch.time - clock.time
        if timedelta() <= ahead <= _reach(batch, pace_s):
            return False
        # A source that lags behind must not make the leading one's time look wild. So it waits
        # for an interval, unless it is the faster one, whose batches must not go without rates.
        is_faster = batch.interval_s < (1 - STAMP_TOLERANCE_SHARE) * (pace_s or 0)
        if (
            -FAR <= ahead < timedelta()
            and self._assembler.intervals
            and self._assembler.is_from_elsewhere(batch)
            and not (self._persists(batch) or (is_faster and clock.trusted))
        ):
            return False
        if clock.trusted is None:
            is_vouched = clock.is_live and ahead < -FAR  # by the wall clock
            return -ahead > _reach(batch) and not is_vouched
        half = timedelta(seconds=min(batch.interval_s, clock.pace_s or MIN_INTERVAL_S) / 2)
        return half < batch.time - clock.trusted < abs(ahead)

    def _persists(self, batch: Batch) -> bool:
        """Whether it follows on from one that got no rates, and none has got any since."""
        if self._passed_over is None or self._passed_over[0] != self.clock:
            return False
        step = batch.time - self._passed_over[1]
        return timedelta(seconds=batch.interval_s / 2) < step <= _reach(batch)

    def _within_open_intervals(self, batch: Batch) -> Arrival | None:
        assembler, is_on_trial = self._assembler, self.clock.is_on_trial
        lag_s = LONGEST_BRIDGED_GAP_S if is_on_trial else 0
        if assembler.opens(batch) or not assembler.is_in_time(batch, lag_s):
            return None
        last = assembler.intervals[-1].time
        is_own_past = is_on_trial and batch.time < last and not assembler.is_from_elsewhere(batch)
        if not is_own_past and assembler.news(batch):
            return Arrival.ADDITION
        return Arrival.REPEAT if batch.time > last else None

    def _behind(self, batch: Batch) -> datetime | None:
        """The time that the batch comes too late for, if any."""
        time, trusted = self.clock.time, self.clock.trusted
        if time is None or batch.time < time:
            return time
        # After a jump back, it may still belong before the time that was left.
        is_nearer = trusted and time < trusted and abs(batch.time - trusted) < batch.time - time
        return trusted if is_nearer else None

    def _may_go_back(self, batch: Batch, last: datetime, reception: Reception | None) -> bool:
        """Whether it is the clock that may be wrong, and not the batch."""
        if reception is None:
            return False
        clock, wall_time = self.clock, reception.wall_time
        is_in_future = batch.time <= wall_time + FAR < last
        if last - batch.time > FAR and (reception.silence_s or is_in_future):
            return True
        if not self._persists(batch):  # one late batch is only a straggler
            return False
        off_wall = abs(batch.time - wall_time)
        if not reception.is_lockstep and (clock.is_live or off_wall <= FAR):
            return off_wall < abs(last - wall_time)
        return clock.pace_s is None or (clock.left is not None and batch.time > clock.left)


def _reach(batch: Batch, pace_s: float | None = None) -> timedelta:
    """How far ahead a batch may lie and still follow on. The fastest detectors set the pace."""
    interval_s = min(batch.interval_s, pace_s or batch.interval_s)
    return min(timedelta(seconds=JUMP_INTERVALS * interval_s), FAR)


def _opened(
    clock: Clock, batch: Batch, pace_s: float | None, reception: Reception | None
) -> Verdict:
    """The verdict on a batch that opens an interval."""
    time, reach, set_by = batch.time.astimezone(UTC), _reach(batch, pace_s), None
    follows_on = clock.time is not None and timedelta() < time - clock.time <= reach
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
        is_vouched = follows_on or clock.time is None
        if is_vouched and not clock.is_live and abs(time - reception.wall_time) <= FAR:
            clock = replace(clock, is_live=True)
        now = reception.wall_time if clock.is_live else now
    arrival = Arrival.NEXT if follows_on else Arrival.JUMP
    return Verdict(arrival, replace(clock, time=time, now=now), confirms, set_by=set_by)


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
    if reception is None or clock.goes_by_wall(reception):
        return after, None
    if trusted is None:
        return after, timedelta()
    unexplained = time - now
    # In lockstep a simulator may skip ahead, once it has shown where it started.
    is_set = abs(unexplained) > FAR and not (reception.is_lockstep and clock.pace_s)
    if time < trusted:
        is_return = clock.left is not None and time > clock.left
        set_by = unexplained if is_set else timedelta() if is_return else None
        return replace(after, left=None, landed=None), set_by
    if clock.left is None and unexplained > _reach(batch, clock.pace_s):
        after = replace(after, left=trusted, landed=time)
    return after, unexplained if is_set and time > now else None
