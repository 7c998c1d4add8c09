"""Feeds the estimator interval by interval, and takes it back when more readings come for one.

Only the estimate is revised. The rates that were given, and the meters' own state, stay.
"""

from dataclasses import dataclass, replace
from datetime import datetime
from itertools import starmap
from typing import Any

import numpy as np

from control_loop.orders import Orders
from estimation.estimator import Estimator
from estimation.health.value_checks import Measurements
from motorway.assembly import SECTION_WAIT_S, VALUES, WAIT_S, Assembler, Interval, value_count
from motorway.exchange import Commands
from motorway.files.network import Network
from motorway.physics.incidents import Incident
from motorway.readings import Batch, Reading
from motorway.runtime.stored_state import Stateful, Verbatim, plain, restored, storable, stored
from motorway.units import Array

NOT_IN_ESTIMATE = (
    "These readings are not in the estimate, since no interval waited for them. "
    f"Send readings regularly, and within {WAIT_S:g} s."
)
SECTIONS_NOT_IN_ESTIMATE = (
    "These sections' readings are not in the estimate, since no interval waited for them. "
    f"Send them within {SECTION_WAIT_S / 60:g} minutes of their end, and check their time zone."
)
# Copies of the estimator are large. So for sections, it goes back to the start of such a period.
RECENT_COPY_S, OLD_COPY_S = 60.0, 300.0


@storable(
    "Pass", "rate_vph limit_kmh incidents failed closed patience_s value_count measured before"
)
@dataclass
class IntervalInputs:
    """What it takes to run the estimator through one interval again."""

    rate_vph: Array
    limit_kmh: Array
    incidents: tuple[Incident, ...]
    failed: list[str]
    closed: list[str]
    patience_s: float  # by how much the slowest detectors' interval is longer
    value_count: int = 0
    measured: Measurements | None = None
    before: Verbatim | None = None  # the estimator's state, kept while readings are lacking


class OpenIntervals(Stateful):
    remembered = stored(open="_stored", early="_early")

    def __init__(self, estimator: Estimator, network: Network) -> None:
        self._estimator, self.assembler = estimator, Assembler(network=network)
        self._loop_ids = set(estimator.detectors.ids) - self.assembler.sections
        self._passes: dict[datetime, IntervalInputs] = {}

    @property
    def last(self) -> Measurements | None:
        intervals = self.assembler.intervals
        return self._passes[intervals[-1].time].measured if intervals else None

    def recent(self) -> list[tuple[Array, Measurements]]:
        """For each interval that waits for loops, the rates in force and all that has been read."""
        passes = (self._passes[it.time] for it in self.assembler.waiting_for_loops())
        return [(it.rate_vph, it.measured) for it in passes if it.measured]

    def advance(
        self, batch: Batch, commands: Commands, orders: Orders
    ) -> tuple[Measurements, list[str]]:
        """Opens an interval. Also returns what its longer readings brought to light."""
        changed = self.assembler.open(batch)
        *earlier, new = self.assembler.intervals
        warnings = self._revise(earlier, changed, skips_history=None) or []
        self._passes[new.time] = IntervalInputs(
            commands.rate_vph,
            commands.speed_limit_kmh,
            orders.incidents,
            sorted(orders.failed_detectors),
            orders.closed_ramps,
            max(self.assembler.longest_s - batch.interval_s, 0),
        )
        returns, waiting = self._returns(), self._waiting()
        measured = self._run(new, returns, waiting)
        self.assembler.close(spare_s=OLD_COPY_S)
        self._passes = {it.time: self._passes[it.time] for it in self.assembler.intervals}
        for time in self._passes.keys() - returns - waiting:
            self._passes[time].before = None
        return measured, warnings

    def awaited(self, batch: Batch) -> Batch | None:
        """The news in an addition. Only one of sections may have none, or be too late."""
        is_late = self.assembler.follows(batch) and not self.assembler.is_in_time(batch)
        return None if is_late else self.assembler.news(batch)

    def unused(self, batch: Batch) -> list[str]:
        """The warning for readings that have not reached the estimate."""
        if not self.assembler.is_of_sections(batch):
            return [NOT_IN_ESTIMATE]
        return [SECTIONS_NOT_IN_ESTIMATE] if value_count(batch) else []

    def add(self, news: Batch, on_trial: datetime | None) -> list[str] | None:
        """Returns new warnings, or None if no estimate could be revised with it."""
        assembler, changed = self.assembler, self.assembler.add(news)
        is_early = not changed and any(it in assembler.early for it in news.parts())
        if is_early or (assembler.is_of_sections(news) and not value_count(news)):
            return []
        return self._revise(assembler.intervals, changed, on_trial)

    def settle(self) -> None:
        """After a change to the estimator that going back would undo."""
        for it in self._passes.values():
            it.before = None

    def _revise(
        self, intervals: list[Interval], changed: list[Interval], skips_history: datetime | None
    ) -> list[str] | None:
        kept = [it.time for it in intervals if self._passes[it.time].before]
        times = [it.time for it in changed if kept and it.time >= kept[0]]
        if not times:
            return None
        start = max(it for it in kept if it <= min(times))
        state = self._passes[start].before
        assert state
        restored(state.data, self._estimator)
        warnings: list[str] = []
        returns, waiting = self._returns(), self._waiting()
        for interval in (it for it in intervals if it.time >= start):
            old, new = self._passes[interval.time].measured, self._run(interval, returns, waiting)
            assert old
            warnings += [it for it in new.warnings if it not in (*old.warnings, *warnings)]
            if interval.time != skips_history:
                self._estimator.history.add(_gained(old, new))
        return warnings

    def _waiting(self) -> set[datetime]:
        return {it.time for it in self.assembler.waiting_for_loops()}

    def _returns(self) -> set[datetime]:
        """The intervals to which a section's reading can take the estimator back."""
        firsts: dict[tuple[float, float], datetime] = {}
        waiting = self._waiting()
        for it in self.assembler.intervals if self.assembler.sections else ():
            start_s = it.time.timestamp() - it.interval_s
            firsts.setdefault((OLD_COPY_S, start_s // OLD_COPY_S), it.time)
            if it.time in waiting:
                firsts.setdefault((RECENT_COPY_S, start_s // RECENT_COPY_S), it.time)
        return set(firsts.values())

    def _run(
        self, interval: Interval, returns: set[datetime], waiting: set[datetime]
    ) -> Measurements:
        own, batch = self._passes[interval.time], interval.batch()
        own.value_count = value_count(batch, without=self.assembler.sections)
        is_copied = interval.time in returns or (
            interval.time in waiting and self._may_grow(interval)
        )
        own.before = Verbatim(plain(self._estimator)) if is_copied else None
        commands = Commands(own.rate_vph, own.limit_kmh)
        _, own.measured = self._estimator.update(
            batch, commands, own.incidents, own.failed, own.closed, own.patience_s
        )
        return own.measured

    def _may_grow(self, interval: Interval) -> bool:
        """By the loops. A feed of whole batches is spared the copies."""
        detectors = self._estimator.detectors
        readings = (it for part in interval.parts for it in part.readings)
        named = {detectors.loops.get(it.detector, it)[0] for it in readings}
        counts = [it.value_count for it in self._passes.values()]
        return (
            len(counts) == 1
            or self._passes[interval.time].value_count < max(counts)
            or not named.issuperset(self._loop_ids)
            or any(map(interval.is_longer_than, interval.parts[1:]))
        )

    @property
    def _early(self) -> list[Any]:
        return [_as_tuple(it) for it in self.assembler.early]

    @_early.setter
    def _early(self, kept: list[Any]) -> None:
        self.assembler.early = [_as_batch(*it) for it in kept]

    @property
    def _stored(self) -> list[Any]:
        """The copies are large, so a feed that has not needed them lately stores none."""
        if self.assembler.is_piecemeal:
            kept = [(it, self._passes[it.time]) for it in self.assembler.intervals]
        else:
            last = self.assembler.intervals[-1:]
            kept = [(it, replace(self._passes[it.time], before=None)) for it in last]
        return [
            (it.time, it.interval_s, [_as_tuple(part) for part in it.parts], own)
            for it, own in kept
        ]

    @_stored.setter
    def _stored(self, kept: list[Any]) -> None:
        self.assembler.intervals = [
            Interval(time, interval_s, [_as_batch(*it) for it in parts], self.assembler.sections)
            for time, interval_s, parts, _ in kept
        ]
        self._passes = {time: own for time, *_, own in kept}


def left_out(batch: Batch, news: Batch | None) -> list[str]:
    """Warnings about the parts of an addition that are of no use."""
    warnings = []
    if count := value_count(batch) - (value_count(news) if news else 0):
        warnings.append(f"{count} of these values had been sent before, and the first ones stand")
    if batch.applied_vph:
        warnings.append("Applied rates count only in an interval's first batch, so are ignored")
    return warnings


def _gained(old: Measurements, new: Measurements) -> Measurements:
    """The history has the rest already."""
    values: dict[str, Any] = {
        it: np.where(np.isnan(getattr(old, it)), getattr(new, it), np.nan) for it in VALUES
    }
    return replace(new, **values)


def _as_tuple(part: Batch) -> tuple[Any, ...]:
    return part.time, part.interval_s, [tuple(it) for it in part.readings]


def _as_batch(time: datetime, interval_s: float, readings: list[Any]) -> Batch:
    return Batch(time, interval_s, tuple(starmap(Reading, readings)))  # older ones are shorter
