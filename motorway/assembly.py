"""The one rule by which readings, however they are stamped and sent, become intervals.

A batch opens an interval if it ends clearly after the last one. Each reading then counts for every
open interval that it overlaps by half, unless that detector has reported there already.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from motorway.readings import MAX_INTERVAL_S, MIN_INTERVAL_S, Batch, Reading

WAIT_S = 180.0  # for late readings, beyond the longest interval in the feed
STAMP_TOLERANCE_SHARE = 0.25  # feeds stamp their intervals a little unevenly
VALUES = ("flow_vph", "speed_kmh", "occupancy_pct", "queue_veh")

Slot = tuple[str, int | None, str]  # a detector, a lane, and one of VALUES or "" for none


@dataclass
class Interval:
    time: datetime  # its end, in UTC
    interval_s: float
    parts: list[Batch]  # the first one opened it

    def batch(self) -> Batch:
        """With one reading for each detector or lane."""
        if len(self.parts) == 1:
            return Batch(self.time, self.interval_s, self.parts[0].readings)
        by_loop: dict[tuple[str, int | None], list[tuple[Batch, Reading]]] = defaultdict(list)
        for part in sorted(self.parts, key=lambda it: it.time):
            for reading in part.readings:
                by_loop[reading.detector, reading.lane].append((part, reading))
        readings = (it for own in by_loop.values() for it in _joined(own))
        return Batch(self.time, self.interval_s, tuple(readings))

    def slots(self) -> set[Slot]:
        return _slots_of(self.parts)

    def is_longer_than(self, part: Batch) -> bool:
        return part.interval_s < (1 - STAMP_TOLERANCE_SHARE) * self.interval_s

    def fill(self, part: Batch) -> bool:
        """Takes what it lacks, and returns whether there was any."""
        if self.is_longer_than(part):
            taken = part.readings  # several short readings make up its mean
        else:
            taken = _without(part.readings, self.slots())
        if (part.time - self.time).total_seconds() > self.interval_s / 2:  # a queue has no mean
            taken = tuple(it._replace(queue_veh=None) for it in taken)
        if taken:
            self.parts.append(Batch(part.time, part.interval_s, taken))
        return bool(taken)


class Assembler:
    def __init__(self, wait_s: float = WAIT_S) -> None:
        self.intervals: list[Interval] = []  # those that are open, oldest first
        self._wait_s = wait_s

    @property
    def is_piecemeal(self) -> bool:
        return any(len(it.parts) > 1 for it in self.intervals)

    @property
    def longest_s(self) -> float:
        return max(part.interval_s for it in self.intervals for part in it.parts)

    def opens(self, batch: Batch) -> bool:
        if not self.intervals:
            return True
        last = self.intervals[-1]
        if (ahead_s := (batch.time - last.time).total_seconds()) <= 0:
            return False
        is_clear = ahead_s > min(last.interval_s, batch.interval_s) / 2
        return is_clear or not self.is_from_elsewhere(batch)

    def is_from_elsewhere(self, batch: Batch) -> bool:
        """Whether it has other detectors than the batch that opened the last interval."""
        own, theirs = (
            {(it.detector, it.lane) for it in part.readings if len(_slots(it)) > 1}
            for part in (batch, self.intervals[-1].parts[0])
        )
        return bool(own and theirs and own.isdisjoint(theirs))

    def is_in_time(self, batch: Batch, at_least_s: float = 0) -> bool:
        return self._age_s(batch.time) <= max(at_least_s, self._wait_s + self.longest_s)

    def covers(self, batch: Batch) -> bool:
        return any(True for part in batch.parts() for _ in self._overlapped(part))

    def open(self, batch: Batch) -> list[Interval]:
        """Adds an interval. Returns the earlier ones that its longer readings have changed."""
        time, interval_s = batch.time.astimezone(UTC), batch.interval_s
        if self.intervals and (elapsed_s := -self._age_s(time)) <= 0:
            self.intervals = []  # the clock was wrong
        elif self.intervals and elapsed_s < (1 - STAMP_TOLERANCE_SHARE) * interval_s:
            interval_s = max(MIN_INTERVAL_S, elapsed_s)
        changed = self.add(batch)
        self.intervals.append(Interval(time, interval_s, list(batch.parts())))
        return changed

    def news(self, batch: Batch) -> Batch | None:
        """Of a batch that opens nothing: the values that fill a hole, or are the latest."""
        parts = []
        for part in batch.parts():
            known = _slots_of(
                it for own in self.intervals for it in own.parts if it.time >= part.time
            )
            for interval in self._overlapped(part):
                known &= interval.slots() | _queues_elsewhere(part, interval)
            parts.append((part, _without(part.readings, known)))
        return _as_one(parts)

    def add(self, batch: Batch) -> list[Interval]:
        """Returns the intervals that have changed."""
        return [it for part in batch.parts() for it in self._overlapped(part) if it.fill(part)]

    def take(self, batch: Batch) -> None:
        if self.opens(batch):
            self.open(batch)
        elif news := self.news(batch):
            self.add(news)

    def close(self) -> list[Interval]:
        """Removes and returns the intervals whose wait is over."""
        open_for_s = self._wait_s + self.longest_s
        closed = [it for it in self.intervals if self._age_s(it.time) > open_for_s]
        del self.intervals[: len(closed)]
        return closed

    def _age_s(self, time: datetime) -> float:
        return (self.intervals[-1].time - time).total_seconds()

    def _overlapped(self, part: Batch) -> Iterator[Interval]:
        for it in reversed(self.intervals):
            if (after_s := (part.time - it.time).total_seconds()) >= part.interval_s:
                return
            shared_s = min(after_s, 0) - max(after_s - part.interval_s, -it.interval_s)
            if shared_s >= min(part.interval_s, it.interval_s) / 2:
                yield it


def assembled(batches: Iterable[Batch]) -> Iterator[Batch]:
    """With hindsight: from batches in order of time, each interval as it stands in the end."""
    assembler = Assembler(wait_s=MAX_INTERVAL_S)
    for batch in batches:
        assembler.take(batch)
        yield from (it.batch() for it in assembler.close())
    yield from (it.batch() for it in assembler.intervals)


def unrecorded(batch: Batch, recorded: Iterable[Batch]) -> Batch | None:
    """The values that have not been given under their stamp, or one a moment from it."""
    near = (it for it in recorded if abs((it.time - batch.time).total_seconds()) < MIN_INTERVAL_S)
    known = _slots_of(part for it in near for part in it.parts())
    return _as_one((it, _without(it.readings, known)) for it in batch.parts())


def value_count(batch: Batch) -> int:
    return sum(len(VALUES) - it[1:5].count(None) for part in batch.parts() for it in part.readings)


def _as_one(taken: Iterable[tuple[Batch, tuple[Reading, ...]]]) -> Batch | None:
    parts = [Batch(it.time, it.interval_s, readings) for it, readings in taken if readings]
    return replace(parts[0], longer=tuple(parts[1:])) if parts else None


def _slots_of(parts: Iterable[Batch]) -> set[Slot]:
    return {slot for part in parts for it in part.readings for slot in _slots(it)}


def _slots(reading: Reading) -> list[Slot]:
    """An empty or imputed reading holds no place against a real one."""
    given = (name for name, it in zip(VALUES, reading[1:], strict=False) if it is not None)
    names = ("", *given) if reading.observed_pct != 0 else ("",)
    return [(reading.detector, reading.lane, name) for name in names]


def _queues_elsewhere(part: Batch, interval: Interval) -> set[Slot]:
    """An earlier interval never gets a long reading's queue, so that is no hole."""
    is_earlier = (part.time - interval.time).total_seconds() > interval.interval_s / 2
    return {(it.detector, it.lane, "queue_veh") for it in part.readings if is_earlier}


def _without(readings: Iterable[Reading], known: set[Slot]) -> tuple[Reading, ...]:
    kept = []
    for reading in readings:
        slots = _slots(reading)
        if not known.issuperset(slots):
            old = {slot[2]: None for slot in slots[1:] if slot in known}
            kept.append(reading._replace(**old))  # type: ignore[arg-type]
    return tuple(kept)


def _joined(own: list[tuple[Batch, Reading]]) -> list[Reading]:
    """One loop's readings, oldest first. Two in one batch stay, so that they are seen to clash."""
    own = [it for it in own if len(_slots(it[1])) > 1] or own[:1]
    if own[0][0] is own[-1][0]:
        return [reading for _, reading in own]

    def mean(name: str, by_vehicles: bool = False) -> float | None:
        given = [
            (value, part.interval_s * (it.flow_vph if by_vehicles and it.flow_vph else 1))
            for part, it in own
            if (value := getattr(it, name)) is not None
        ]
        if len(given) < 2:
            return given[0][0] if given else None
        total = sum(weight for _, weight in given)
        return sum(it * weight for it, weight in given) / total if total > 0 else math.nan

    queues = [it.queue_veh for _, it in own if it.queue_veh is not None]
    joined = own[0][1]._replace(
        flow_vph=mean("flow_vph"),
        speed_kmh=mean("speed_kmh", by_vehicles=True),
        occupancy_pct=mean("occupancy_pct"),
        queue_veh=queues[-1] if queues else None,
    )
    return [joined]
