"""The one owner of time: it says what a batch is, and keeps the road's clock.

A batch that follows on from the last one is trusted. Any other is on trial if it lies ahead, and
passed over if it lies behind. The next batch decides, by which of the two times it follows on from.
"""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import Enum, auto
from math import isclose
from typing import NamedTuple

from control_loop.road_clock import FAR, JUMP_INTERVALS, Clock, Reception, moved, reach_of
from motorway.assembly import STAMP_TOLERANCE_SHARE, Assembler
from motorway.errors import InputError
from motorway.readings import MAX_INTERVAL_S, MIN_INTERVAL_S, Batch, spacing_warning
from motorway.runtime.stored_state import Stateful, stored

NEWCOMER_INTERVALS = 1.5  # for other detectors than the last batch's, whose clock may differ

STEPS_BEFORE_WARNING = 3  # fewer may be lost batches


class LateBatchError(InputError):
    """A batch older than the last one."""


class Arrival(Enum):
    NEXT = auto()
    REPEAT = auto()
    ADDITION = auto()  # more readings for an interval that another batch opens
    JUMP = auto()  # it is answered, but on trial until another batch follows on from it


@dataclass(frozen=True)
class BatchVerdict:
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


class PassedOver(NamedTuple):
    """The last batch that got no rates of its own."""

    clock: Clock
    time: datetime
    reception: Reception | None


class Sequencer:
    """`judge` leaves the clock alone. The caller that takes the batch sets the verdict's clock."""

    def __init__(self, assembler: Assembler) -> None:
        self.clock, self._assembler = Clock(), assembler
        self.passed_over: PassedOver | None = None

    def may_be_repeat(self, batch: Batch) -> bool:
        is_past = self.clock.furthest is not None and batch.time <= self.clock.furthest
        return is_past or self.clock.has_reached(batch.time) or not self._assembler.opens(batch)

    def judge(self, batch: Batch, reception: Reception | None = None) -> BatchVerdict:
        """Raises InputError, and for an old batch LateBatchError."""
        clock, assembler = self.clock, self._assembler
        self._check(batch, reception)
        if assembler.follows(batch):  # sections come late, so they never move the clock
            return BatchVerdict(Arrival.ADDITION, clock)
        batch = assembler.paced(batch)
        if self._undoes_trial(batch):
            before = replace(clock, time=clock.trusted, trial_count=0) if clock.trusted else Clock()
            verdict = _opened(before, batch, reach_of(batch, before.pace_s), reception)
            set_by = verdict.set_by if clock.trusted else timedelta()
            return replace(verdict, undone_count=clock.trial_count, set_by=set_by)
        if arrival := self._within_open_intervals(batch):
            self.passed_over = PassedOver(clock, batch.time, reception)
            return BatchVerdict(arrival, clock)
        if (last := self._behind(batch)) and not self._may_go_back(batch, last, reception):
            self.passed_over = PassedOver(clock, batch.time, reception)
            raise LateBatchError(
                f"time {batch.time.isoformat()} is before the last batch, "
                f"{last.astimezone(batch.time.tzinfo).isoformat()}. Send batches in order."
            )
        return _opened(clock, batch, self._reach(batch), reception)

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

    def _reach(self, batch: Batch) -> timedelta:
        count = NEWCOMER_INTERVALS if self._assembler.is_from_elsewhere(batch) else JUMP_INTERVALS
        return reach_of(batch, self._pace_s(), count)

    def _undoes_trial(self, batch: Batch) -> bool:
        """Whether it goes on from the time before the jump, rather than from the jump."""
        clock, pace_s = self.clock, self._pace_s()
        if not (clock.is_on_trial and clock.time):
            return False
        ahead = batch.time - clock.time
        if timedelta() <= ahead <= reach_of(batch, pace_s):
            return False
        is_plausible = clock.trusted is None and clock.is_live and ahead < -FAR  # by the wall clock
        if is_plausible or (clock.trusted and batch.time <= clock.trusted):
            return False
        if ahead < timedelta() and self._predecessor(batch):
            return True
        # A source that lags behind must not make the leading one's time look wrong. So it takes
        # two of its batches, unless it is the faster one, which must not go without rates.
        is_faster = batch.interval_s < (1 - STAMP_TOLERANCE_SHARE) * (pace_s or 0)
        may_lag = -FAR <= ahead < timedelta() and self._assembler.is_from_elsewhere(batch)
        if may_lag and not (is_faster and clock.trusted):
            return False
        if clock.trusted is None:
            return -ahead > reach_of(batch)
        half = timedelta(seconds=min(batch.interval_s, clock.pace_s or MIN_INTERVAL_S) / 2)
        return half < batch.time - clock.trusted < abs(ahead)

    def _predecessor(self, batch: Batch) -> PassedOver | None:
        """The passed-over batch that this one follows on from, if no batch has got rates since."""
        if (passed := self.passed_over) is None or passed.clock != self.clock:
            return None
        step = batch.time - passed.time
        return passed if timedelta(seconds=batch.interval_s / 2) < step <= reach_of(batch) else None

    def _within_open_intervals(self, batch: Batch) -> Arrival | None:
        assembler, is_on_trial = self._assembler, self.clock.is_on_trial
        lag_s = FAR.total_seconds() if is_on_trial else 0
        if assembler.opens(batch) or not assembler.is_in_time(batch, lag_s):
            return Arrival.REPEAT if batch.time == self.clock.time else None
        last = assembler.intervals[-1].time
        may_lag = assembler.is_from_elsewhere(batch) and not self._predecessor(batch)
        if (may_lag or not is_on_trial or batch.time >= last) and assembler.news(batch):
            return Arrival.ADDITION
        return Arrival.REPEAT if batch.time >= last else None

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
        if reception.is_backlog or not (before := self._predecessor(batch)):
            return False  # one late batch is only a straggler
        # Detectors that open no intervals may merely lag, so they need more than that.
        is_own, off_wall = self._assembler.has_led(batch), abs(batch.time - wall_time)
        if not reception.is_lockstep and (clock.is_live or off_wall <= FAR):
            waited = wall_time - (before.reception or reception).wall_time
            is_paced = 2 * waited > batch.time - before.time  # a backlog comes all at once
            return (is_own and is_paced) or off_wall < abs(last - wall_time)
        return is_own or clock.pace_s is None or (clock.left or batch.time) < batch.time


def _opened(
    clock: Clock, batch: Batch, reach: timedelta, reception: Reception | None
) -> BatchVerdict:
    clock, confirms, set_by = moved(clock, batch, reach, reception)
    arrival = Arrival.JUMP if clock.is_on_trial else Arrival.NEXT
    return BatchVerdict(arrival, clock, confirms, set_by=set_by)


class SpacingCheck(Stateful):
    """Notices a feed whose stamps keep contradicting the interval that it states."""

    remembered = stored(spacing_s="_spacing_s", count="_count")

    def __init__(self) -> None:
        self._spacing_s, self._count = 0.0, 0

    def observe(self, batch: Batch, last: datetime | None, assembler: Assembler) -> list[str]:
        """For a batch that is about to open an interval. Returns warnings."""
        spacing_s = (batch.time - last).total_seconds() if last else batch.interval_s
        if (
            _is_near(spacing_s, batch.interval_s)
            or (
                spacing_s > batch.interval_s and assembler.is_of_sections(batch)
            )  # probes can be sparse
            or assembler.is_from_elsewhere(batch)
        ):
            self._count = 0
        elif self._count and _is_near(spacing_s, self._spacing_s):
            self._count += 1
        else:
            self._spacing_s, self._count = spacing_s, 1
        has_lasted = self._count >= STEPS_BEFORE_WARNING
        return [f"The {spacing_warning(self._spacing_s, batch.interval_s)}"] if has_lasted else []


def _is_near(first_s: float, second_s: float) -> bool:
    return isclose(first_s, second_s, rel_tol=STAMP_TOLERANCE_SHARE)
