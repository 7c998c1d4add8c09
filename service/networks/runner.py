"""Runs one network. All its work is done by its own thread, in order of arrival."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import TypeVar

from control_loop.clock import Arrival, LateBatchError, Reception
from control_loop.late_readings import NOT_IN_ESTIMATE, left_out
from control_loop.loop import ControlLoop, Decision
from direct_control.rates import Level
from estimation.health.coverage import BLIND_AFTER_S
from motorway.files.network_writer import stated
from motorway.layout.road import Road
from motorway.plumbing.stored_state import StateError
from motorway.readings import Batch, with_offset
from service import metrics
from service.networks.checkpointed_loop import CheckpointedLoop
from service.networks.config import NetworkConfig
from service.networks.errors import BusyError, StandbyError
from service.networks.field_drivers import FieldDrivers
from service.networks.standing_orders import StandingOrders
from service.options import NetworkSource, Options
from service.schemas.rates import RatesOut, UnusedOut
from service.solving.solver import Solvers
from service.store.daily_files import DailyFiles
from service.store.database import Database, StorageError
from service.store.leases import DeposedError, Lease
from service.store.network_store import NetworkStore
from service.store.records import ADDED, DRIVERS, ORDERS, SETUP, Answered

logger = logging.getLogger(__name__)

MAX_WAITING = 200
SILENT_INTERVALS = 2.5
OTHER_READINGS = (
    "A batch with this time and other values for these detectors came first, so this one was "
    "not used."
)

T = TypeVar("T")


class NetworkRunner:
    def __init__(
        self,
        source: NetworkSource,
        options: Options,
        database: Database,
        solvers: Solvers,
    ) -> None:
        self.name, self.options, self.is_from_file = source.name, options, source.is_file
        self._source, self._database = source, database
        self._thread, self._waiting = ThreadPoolExecutor(1, f"network-{self.name}"), 0
        self._files = DailyFiles(options.data, source.road.network)
        self.store, self.orders = NetworkStore(database, Lease(self.name)), StandingOrders()
        self.config = NetworkConfig.resumed(None, source, options)
        self.checkpointed = CheckpointedLoop(
            source.road, options.settings, solvers, self._on_plan, source.history
        )
        self.drivers, self.wall_s = FieldDrivers(), time.monotonic
        self.in_control = self.is_removed = False
        self._logged_level: Level | None = None

    @property
    def loop(self) -> ControlLoop:
        return self.checkpointed.loop

    def submit(self, work: Callable[[], T]) -> Future[T]:
        return self._thread.submit(work)

    async def run(self, work: Callable[[], T]) -> T:
        """For requests, which only the replica in control may serve."""

        def if_in_control() -> T:
            if not self.in_control:
                raise StandbyError(self.name)
            return work()

        if self._waiting >= MAX_WAITING:
            raise BusyError(f"{MAX_WAITING} requests are waiting for {self.name}. Send fewer.")
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self.submit(if_in_control))
        finally:
            self._waiting -= 1

    def take_control(self, lease: Lease, is_new: bool = False) -> None:
        """Goes on from what the database holds."""
        self.store.writer.close()
        self.store = store = NetworkStore(self._database, lease)
        store.load()
        if not (self.is_from_file or is_new or ADDED in store.documents):
            self.is_removed = True  # by the last holder
            return
        self.config = NetworkConfig.resumed(store.documents.get(SETUP), self._source, self.options)
        self.orders = StandingOrders.model_validate_json(store.documents.get(ORDERS, "{}"))
        self.drivers = FieldDrivers(store.documents.get(DRIVERS), self.wall_s())
        road, settings, state = self.loop.road, self.config.settings(), store.records.state()
        if self.config.network != stated(road.network):
            road = Road(self.config.road_network())
        if road is not self.loop.road or settings != self.loop.settings or self.loop.decision:
            self.checkpointed = self.checkpointed.successor(road, settings, keeps_traffic=False)
        if not state:
            self.loop.estimator.remember(self._files.history())
        try:
            last_batch = self.checkpointed.restore(state)
        except StateError as error:
            logger.error("state not restored", extra={"network": self.name, "cause": str(error)})
            self.checkpointed = self.checkpointed.successor(road, settings, keeps_traffic=False)
            last_batch = None
        self.switch_to(self.checkpointed)
        if last_batch is not None:
            self._catch_up(store.records.after(last_batch))
        self.keep_setup()
        self.commit()
        self.in_control = True
        logger.info("in control", extra={"network": self.name, "term": lease.term})

    def retire(self) -> bool:
        """Gives up control, unless something would be lost with it."""
        if self.in_control and not self.store.writer.problem:
            self.commit()
            self.in_control = self.store.writer.problem is not None
        return not self.in_control

    def setup(self) -> NetworkConfig:
        """For any thread. Operators may have changed it on another replica."""
        with suppress(StorageError):
            if not self.in_control and (stored := self.store.records.document(SETUP)):
                return NetworkConfig.model_validate_json(stored)
        return self.config

    def stand_by(self) -> None:
        if self.in_control:
            logger.error("another replica has taken over", extra={"network": self.name})
        self.in_control = False

    def tend(self) -> None:
        """A chore for any thread: tries again to store, and logs a change of level."""
        if self.in_control:
            self.store.writer.retry()
            decision = self.decision_now() if self.is_silent else self.loop.decision
            if (level := self.level(decision)) != self._logged_level:
                logger.info("level of control", extra={"network": self.name, "level": level})
                self._logged_level = level

    def level(self, decision: Decision | None) -> Level:
        return decision.level if decision else Level.FALLBACK

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        if self.in_control and (self.store.writer.problem or self.checkpointed.batch_count):
            with suppress(StandbyError):
                self.commit()
        self.in_control = False
        self.store.writer.close()

    def switch_to(self, checkpointed: CheckpointedLoop) -> list[str]:
        """Returns warnings."""
        self.checkpointed = checkpointed
        self._files.follow(self.loop.road.network)
        dropped = [it.model_dump(mode="json") for it in self.orders.drop_misfits(self.loop.road)]
        for details in dropped:
            self.store.note("rampctl", "order dropped", details)
        self.keep_orders()
        self.drivers.keep_only(self.loop.meters.by_ramp)
        self.keep_drivers()
        checkpointed.start()
        return [f"This order no longer fits the network, and is dropped: {it}" for it in dropped]

    def keep_orders(self) -> None:
        """After any change of them: for the loop, and for the next commit."""
        self.loop.orders = self.orders.for_loop(self.loop.road, self.config.shadow)
        self.store.keep(ORDERS, self.orders.model_dump_json())

    def keep_drivers(self) -> None:
        self.store.keep(DRIVERS, self.drivers.document())

    def keep_setup(self) -> None:
        self.store.keep(SETUP, self.config.model_dump_json())

    def commit(self, wait: bool = True, with_checkpoint: bool = True) -> None:
        # Old batches go only with a checkpoint, since a restart needs those after the last.
        state = self.checkpointed.checkpoint(self.store.last_number) if with_checkpoint else {}
        try:
            self.store.commit(state, self._prune_before() if with_checkpoint else None, wait)
        except DeposedError:
            self.stand_by()
            raise StandbyError(self.name) from None

    def step(
        self, batch: Batch, warnings: list[str], unused: Sequence[UnusedOut] = ()
    ) -> tuple[RatesOut, bool]:
        """The answer, and whether the batch was new.

        What is found in late readings is added to `warnings`, for the rest of the same request.
        """
        assembler, reception = (
            self.loop.intervals.assembler,
            Reception(datetime.now(UTC), self.is_silent),
        )
        is_old = self.loop.clock.has_reached(batch.time) or not assembler.opens(batch)
        known = self.store.answer_to(batch, self.config.first_number) if is_old else None
        try:
            arrival = Arrival.REPEAT if known else self.loop.judge(batch, reception)
        except LateBatchError:
            if news := self.store.late_news(batch, self.config.first_number):
                return self._add(batch, news, warnings, unused, is_awaited=False), True
            metrics.BATCHES.labels(self.name, "late").inc()
            raise
        if arrival == Arrival.ADDITION and (news := assembler.news(batch)):
            return self._add(batch, news, warnings, unused, is_awaited=True), True
        if arrival == Arrival.REPEAT:
            if not known and (news := self.store.late_news(batch, self.config.first_number)):
                return self._add(batch, news, warnings, unused, is_awaited=False), True
            answer = known or self._last_answer([OTHER_READINGS], warnings)
            metrics.BATCHES.labels(self.name, "repeated").inc()
            return self._marked(answer), False
        if arrival == Arrival.RETURN:
            self.store.withdraw_last(batch.time)
        used = batch
        if reported := self.drivers.applied_vph(self.wall_s()):
            used = replace(batch, applied_vph={**reported, **batch.applied_vph})
        answer = RatesOut.model_validate(self._decide(used, arrival))
        answer.warnings += warnings + self._files.append(batch, self._prune_before())
        answer.unused = list(unused)
        self.store.add(batch, used, answer)
        return self._committed(answer), True

    def rates(self) -> RatesOut | None:
        """The latest answer, with operators' later orders; or fallback rates for a silent feed."""
        if (decision := self.decision_now()) is None:
            return None
        answer = RatesOut.model_validate(decision)
        if self.is_silent:
            return answer
        if last := self.store.last_answer():
            answer.warnings, answer.unused = last.warnings, last.unused
        return self._marked(answer)

    def decision_now(self) -> Decision | None:
        return self.loop.decision_now(self.store.age_s, self._silent_after_s())

    @property
    def is_silent(self) -> bool:
        return self.loop.decision is not None and self.store.age_s > self._silent_after_s()

    def feed_time(self) -> datetime | None:
        """The last batch's time. While the feed is silent, it runs on by the wall clock."""
        if (last := self.loop.clock.time) is None:
            return None
        now = last + timedelta(seconds=int(self.store.age_s) * self.is_silent)
        return with_offset(now, self.loop.road.network.zone)

    def _catch_up(self, stored: list[Answered]) -> None:
        try:
            self.checkpointed.catch_up(stored)
        except Exception as error:  # a damaged batch must not keep the network down
            logger.error("not caught up", extra={"network": self.name, "cause": repr(error)})

    def _add(
        self,
        batch: Batch,
        news: Batch,
        warnings: list[str],
        unused: Sequence[UnusedOut],
        is_awaited: bool,
    ) -> RatesOut:
        """Takes more readings for an interval that has its answer."""
        found = [NOT_IN_ESTIMATE, *left_out(batch, news)]
        if is_awaited and (given := self.loop.decision):
            found = list(
                self.checkpointed.step(batch, Arrival.ADDITION).warnings[len(given.warnings) :]
            )
        answer = self._last_answer(found, warnings)
        answer.warnings += self._files.append(news, self._prune_before())
        answer.unused = list(unused)
        self.store.add_to_earlier(batch, news, answer)
        return self._committed(answer)

    def _last_answer(self, found: list[str], warnings: list[str]) -> RatesOut:
        answer = self.store.last_answer() or RatesOut.model_validate(self.loop.decision)
        warnings += [it for it in found if it not in warnings]
        answer.warnings += [it for it in warnings if it not in answer.warnings]
        return answer

    def _committed(self, answer: RatesOut) -> RatesOut:
        is_due = self.checkpointed.needs_checkpoint or self.store.has_more_than_batches
        self.commit(with_checkpoint=is_due)
        metrics.BATCHES.labels(self.name, "used").inc()
        return self._marked(answer)

    def _decide(self, batch: Batch, arrival: Arrival) -> Decision:
        if self.orders.pull_in_ends(batch.time):
            self.keep_orders()
        decision = self.checkpointed.step(batch, arrival)
        for order in () if self.loop.clock.is_on_trial else self.orders.expire(batch.time):
            self.store.note("rampctl", "order expired", order.model_dump(mode="json"))
            self.keep_orders()
        return decision

    def _marked(self, answer: RatesOut) -> RatesOut:
        answer.stored = self.store.is_stored
        answer.warnings += self.store.warnings()
        return answer

    def _prune_before(self) -> datetime | None:
        if self.options.keep_days is None or self.loop.clock.trusted is None:
            return None
        # By the wall clock too, so that stamps far ahead cannot erase the record.
        now = min(self.loop.clock.trusted, datetime.now(UTC))
        return now - timedelta(days=self.options.keep_days)

    def _silent_after_s(self) -> float:
        interval_s = self.loop.measurements.interval_s if self.loop.measurements else 0
        return self.options.silent_after_s or max(BLIND_AFTER_S, SILENT_INTERVALS * interval_s)

    def _on_plan(self) -> None:
        """Takes a plan in between batches, so that no answer waits for it to be stored."""

        def adopt() -> None:
            if self.in_control:
                self.loop.replan()
                self.commit(wait=False)

        with suppress(RuntimeError):  # the service is stopping
            self.submit(adopt)
