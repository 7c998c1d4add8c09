"""Judges a batch by its time. The feed's stamps are the loop's only clock, and one may be wild."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum, auto

from estimation.estimator import LONGEST_BRIDGED_GAP_S
from motorway.errors import InputError
from motorway.plumbing.stored_state import storable
from motorway.readings import Batch

JUMP_INTERVALS = 4


class LateBatchError(InputError):
    """A batch older than the last one."""


class Arrival(Enum):
    NEXT = auto()
    REPEAT = auto()
    ADDITION = auto()  # more readings for an interval that has been answered
    JUMP = auto()  # it is used, but on trial until another batch follows on from it
    RETURN = auto()  # it shows that the jump on trial was a wild stamp


@dataclass(frozen=True)
class Reception:
    """How a live batch came in. It can show that wild stamps have carried the clock away."""

    wall_time: datetime
    ends_silence: bool


@storable("Clock", "time trusted")
@dataclass(frozen=True)
class Clock:
    """Times are in UTC. While a jump is on trial, `trusted` is the time before it, if any."""

    time: datetime | None = None
    trusted: datetime | None = None

    @property
    def is_on_trial(self) -> bool:
        return self.time != self.trusted

    @property
    def has_doubtful_jump(self) -> bool:
        """The first batch of all is on trial too, but no earlier time speaks against it."""
        return self.is_on_trial and self.trusted is not None

    def has_reached(self, time: datetime) -> bool:
        return self.time is not None and time <= self.time

    def judge(self, batch: Batch, reception: Reception | None = None) -> Arrival:
        """Raises LateBatchError."""
        if self.time is None:
            return Arrival.JUMP
        ahead_s = (batch.time - self.time).total_seconds()
        jump_s = min(JUMP_INTERVALS * batch.interval_s, LONGEST_BRIDGED_GAP_S)
        if 0 <= ahead_s <= jump_s:
            return Arrival.NEXT if ahead_s else Arrival.REPEAT
        if self.is_on_trial:
            if self.trusted is None and ahead_s < -jump_s:
                return Arrival.RETURN
            if self.trusted and 0 < (batch.time - self.trusted).total_seconds() < abs(ahead_s):
                return Arrival.RETURN
        may_jump_back = reception is not None and _may_be_wrong(self.time, batch, reception)
        if ahead_s > 0 or (may_jump_back and ahead_s < -LONGEST_BRIDGED_GAP_S):
            return Arrival.JUMP
        last = self.time.astimezone(batch.time.tzinfo)
        raise LateBatchError(
            f"time {batch.time.isoformat()} is before the last batch, {last.isoformat()}. "
            "Send batches in order."
        )

    def refuse_future(self, batch: Batch, reception: Reception) -> None:
        """For sections, whose suppliers often stamp in another zone than the road's."""
        soon = reception.wall_time + timedelta(seconds=LONGEST_BRIDGED_GAP_S)
        if self.time and self.time <= soon < batch.time:
            raise InputError(
                f"time {batch.time.isoformat()} lies in the future, so these sections' readings "
                "are not used. Check their time zone."
            )

    def moved_to(self, time: datetime, arrival: Arrival) -> "Clock":
        return Clock(time, self.time if arrival == Arrival.JUMP else time)

    def confirmed(self) -> "Clock":
        return Clock(self.time, self.time)

    def before_jump(self) -> "Clock":
        return Clock(self.trusted, self.trusted)


def _may_be_wrong(clock_time: datetime, batch: Batch, reception: Reception) -> bool:
    """After a silence, or if the clock stands in the future and the batch does not."""
    soon = reception.wall_time + timedelta(seconds=LONGEST_BRIDGED_GAP_S)
    return reception.ends_silence or batch.time <= soon < clock_time
