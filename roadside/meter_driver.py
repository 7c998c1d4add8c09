"""Keeps one meter to its latest order. Each has its own, so a slow cabinet delays no other."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from roadside.meter import (
    CabinetMeter,
    Command,
    RefusedError,
    SignalStatus,
    Source,
    UnreachableError,
)
from roadside.orders import CabinetState, Duty, MeterOrder, Report

logger = logging.getLogger(__name__)

VISITS_PER_EXPIRY = 3
NO_SERVICE = MeterOrder(Duty.LEAVE, "the service does not answer")
STOPPED = MeterOrder(Duty.LEAVE, "the driver has stopped")


class DriverTiming(NamedTuple):
    poll_s: float
    refresh_s: float
    patience_s: float  # an order lapses after this,
    hold_s: float  # and the claim that came with it after this


class MeterDriver:
    def __init__(
        self,
        ramp: str,
        meter: CabinetMeter,
        pace: DriverTiming,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.ramp, self.meter, self._pace, self._clock = ramp, meter, pace, clock
        self.report: Report | None = None
        self._order: MeterOrder | None = None
        self._asked_s = self._unanswered_s = -math.inf  # when calls to the service began
        self._visited: MeterOrder | None = None
        self._due_s = -math.inf  # the first call after this brings the next visit
        self._may_hold = False  # whether a command of ours may be in the cabinet
        self._ignored_since_s: float | None = None
        self._news, self._logged = asyncio.Event(), ("", "")

    @property
    def is_ours(self) -> bool:
        order = self._in_force()
        return order is not None and order.duty not in (Duty.LEAVE, Duty.STAND_BY)

    def give(self, order: MeterOrder, asked_s: float) -> None:
        self._order, self._asked_s = order, asked_s
        self._news.set()

    def note_no_answer(self, asked_s: float) -> None:
        self._unanswered_s = asked_s
        self._news.set()

    async def run(self) -> None:
        while True:
            left_s = self._asked_s + self._patience_s() - self._clock()
            with suppress(TimeoutError):
                async with asyncio.timeout(left_s if left_s > 0 else self._pace.poll_s):
                    await self._news.wait()
            self._news.clear()
            await self.step()

    async def step(self) -> None:
        """Visits the cabinet, if that is due."""
        if (order := self._in_force()) is None:
            return
        is_new = order != self._visited
        # A command is renewed only on a new answer, so an old rate cannot outlive its time-out.
        call_s = self._asked_s if order.command else max(self._asked_s, self._unanswered_s)
        if is_new or call_s > self._due_s:
            self._visited = order
            self._note(await self._visit(order), order)
            expire_s = self.meter.traits.expire_s or math.inf
            pause_s = min(self._pace.refresh_s, expire_s / VISITS_PER_EXPIRY)
            # A cabinet may take up a new order only a little later, so we look again.
            is_unsure = self.report and (
                self.report.state == CabinetState.UNREACHABLE
                or (is_new and not self.report.showing.is_as(order.command))
            )
            self._due_s = call_s + (0 if is_unsure else max(pause_s - self._pace.poll_s / 2, 0))

    async def stop(self) -> None:
        """Call it once `run` has ended."""
        self._order = None
        if self._may_hold:
            self._note(await self._visit(STOPPED), STOPPED)
        self.meter.disconnect()

    def _patience_s(self) -> float:
        return min(self._pace.patience_s, self.meter.traits.expire_s or math.inf)

    def _in_force(self) -> MeterOrder | None:
        age_s = self._clock() - self._asked_s
        if self._order is None or self._order.duty == Duty.STAND_BY or age_s < self._patience_s():
            return self._order
        # After we were suspended another driver may have the ramp, so the service is asked first.
        has_asked = self._unanswered_s - self._asked_s >= self._patience_s()
        return NO_SERVICE if age_s < self._pace.hold_s or has_asked else None

    async def _visit(self, order: MeterOrder) -> Report | None:
        try:
            if order.command:
                return await self._command()
            return await self._withdraw(order)
        except UnreachableError as error:
            return Report(CabinetState.UNREACHABLE, SignalStatus(), str(error))
        except RefusedError as error:
            return Report(CabinetState.REFUSED, SignalStatus(), str(error))
        except Exception as error:  # whatever one cabinet provokes, the others must be served
            return Report(
                CabinetState.UNREACHABLE, SignalStatus(), f"a fault in rampctl: {error!r}"
            )

    async def _command(self) -> Report | None:
        showing = await self.meter.read()
        order = self._visited = self._in_force()  # the reading may have been slow
        if order is None or order.command is None:
            return await self._withdraw(order) if order else self.report
        if showing.source == Source.MANUAL:
            self._ignored_since_s = None
            return Report(CabinetState.MANUAL, showing)
        try:
            change = await self._send(order.command)
        except RefusedError as error:
            return Report(CabinetState.REFUSED, await self.meter.read(), str(error))
        if not showing.is_as(order.command):
            showing = await self.meter.read()
        if order.why:
            return Report(CabinetState.REFUSED, showing, order.why)
        return Report(self._obedience(showing), showing, change)

    async def _send(self, command: Command) -> str:
        held, self._may_hold = self._may_hold, True
        try:
            return await self.meter.command(command)
        except RefusedError:
            try:
                await self._hand_back()  # or it would stay on the rate before
            except RefusedError:
                self._may_hold = held
            raise

    def _obedience(self, showing: SignalStatus) -> CabinetState:
        if showing.source != Source.CABINET:
            self._ignored_since_s = None
            return CabinetState.MANUAL if showing.is_manual else CabinetState.COMMANDED
        if self._ignored_since_s is None:
            self._ignored_since_s = self._clock()
        is_overdue = self._clock() - self._ignored_since_s > self.meter.traits.settle_s
        return CabinetState.REFUSED if is_overdue else CabinetState.LOCAL

    async def _withdraw(self, order: MeterOrder) -> Report | None:
        if order.duty == Duty.STAND_BY:
            self._may_hold = False
        is_silent = order.duty in (Duty.LEAVE, Duty.STAND_BY) or not self.meter.may_be_watched
        try:
            if self._may_hold:
                await self._hand_back()
        finally:
            if is_silent:
                self.meter.disconnect()
        if is_silent:
            return (
                None
                if order.duty == Duty.STAND_BY
                else Report(CabinetState.LOCAL, SignalStatus(), order.why)
            )
        showing = await self.meter.read()
        if showing.is_left_over and order.duty == Duty.RELEASE and self._in_force() == order:
            await self._hand_back()
            showing = await self.meter.read()
        return Report(
            CabinetState.MANUAL if showing.is_manual else CabinetState.LOCAL, showing, order.why
        )

    async def _hand_back(self) -> None:
        await self.meter.hand_back()
        self._may_hold, self._ignored_since_s = False, None

    def _note(self, report: Report | None, order: MeterOrder) -> None:
        self.report = report = report and report.warning_of(self.meter.traits.warnings)
        news = (report.state.value, report.message) if report else ("standing by", order.why)
        if news != self._logged:
            self._logged, is_bad = news, report is not None and report.is_trouble
            details = {"ramp": self.ramp, "state": news[0], "detail": news[1]}
            logger.log(logging.WARNING if is_bad else logging.INFO, "meter", extra=details)
