"""Keeps one meter to its latest order. Each meter has its own, so a slow one delays no other."""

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
    poll_s: float  # between calls to the service
    refresh_s: float  # between visits to a cabinet, while nothing changes
    patience_s: float  # how long an order holds without a new answer
    hold_s: float  # how long the service keeps the ramp from other drivers after a call


class MeterDriver:
    """A visit reads the cabinet, sends or withdraws a command, and leaves a `report`."""

    def __init__(
        self,
        ramp: str,
        meter: CabinetMeter,
        timing: DriverTiming,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.ramp, self.meter, self._timing, self._clock = ramp, meter, timing, clock
        self.report: Report | None = None
        self._order: MeterOrder | None = None
        # When the last answered call to the service began, and the last unanswered one.
        self._asked_s = self._unanswered_s = -math.inf
        self._visited_order: MeterOrder | None = None
        self._due_s = -math.inf  # the first call after this brings the next visit
        self._may_hold_command = False  # whether a command of ours may be in the cabinet
        self._ignored_since_s: float | None = None
        self._wake, self._logged = asyncio.Event(), ("", "")

    @property
    def is_ours(self) -> bool:
        order = self._in_force()
        return order is not None and order.duty not in (Duty.LEAVE, Duty.STAND_BY)

    def give(self, order: MeterOrder, asked_s: float) -> None:
        self._order, self._asked_s = order, asked_s
        self._wake.set()

    def note_no_answer(self, asked_s: float) -> None:
        self._unanswered_s = asked_s
        self._wake.set()

    async def run(self) -> None:
        while True:
            left_s = self._asked_s + self._patience_s() - self._clock()
            with suppress(TimeoutError):
                async with asyncio.timeout(left_s if left_s > 0 else self._timing.poll_s):
                    await self._wake.wait()
            self._wake.clear()
            await self.step()

    async def step(self) -> None:
        """Visits the cabinet, if that is due."""
        if (order := self._in_force()) is None:
            return
        is_new = order != self._visited_order
        # A command is renewed only on a new answer, so an old rate cannot outlive its time-out.
        call_s = self._asked_s if order.command else max(self._asked_s, self._unanswered_s)
        if is_new or call_s > self._due_s:
            self._visited_order = order
            self._keep_report(await self._visit(order), order)
            expire_s = self.meter.settings.expire_s or math.inf
            pause_s = min(self._timing.refresh_s, expire_s / VISITS_PER_EXPIRY)
            # A cabinet may take up a new order only a little later, so we look again.
            looks_again = self.report and (
                self.report.state == CabinetState.UNREACHABLE
                or (is_new and not self.report.signal.matches(order.command))
            )
            self._due_s = call_s + (0 if looks_again else max(pause_s - self._timing.poll_s / 2, 0))

    async def stop(self) -> None:
        """Call it once `run` has ended."""
        self._order = None
        if self._may_hold_command:
            self._keep_report(await self._visit(STOPPED), STOPPED)
        self.meter.disconnect()

    def _patience_s(self) -> float:
        return min(self._timing.patience_s, self.meter.settings.expire_s or math.inf)

    def _in_force(self) -> MeterOrder | None:
        age_s = self._clock() - self._asked_s
        if self._order is None or self._order.duty == Duty.STAND_BY or age_s < self._patience_s():
            return self._order
        # After we were suspended another driver may have the ramp, so the service is asked first.
        has_asked = self._unanswered_s - self._asked_s >= self._patience_s()
        return NO_SERVICE if age_s < self._timing.hold_s or has_asked else None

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
            fault = f"a fault in rampctl: {error!r}"
            return Report(CabinetState.UNREACHABLE, SignalStatus(), fault)

    async def _command(self) -> Report | None:
        signal = await self.meter.read()
        order = self._visited_order = self._in_force()  # the reading may have been slow
        if order is None or order.command is None:
            return await self._withdraw(order) if order else self.report
        if signal.source == Source.MANUAL:
            self._ignored_since_s = None
            return Report(CabinetState.MANUAL, signal)
        try:
            change = await self._send(order.command)
        except RefusedError as error:
            return Report(CabinetState.REFUSED, await self.meter.read(), str(error))
        if not signal.matches(order.command):
            signal = await self.meter.read()
        if order.reason:
            return Report(CabinetState.REFUSED, signal, order.reason)
        return Report(self._state_after_command(signal), signal, change)

    async def _send(self, command: Command) -> str:
        may_have_held, self._may_hold_command = self._may_hold_command, True
        try:
            return await self.meter.command(command)
        except RefusedError:
            try:
                await self._hand_back()  # or the cabinet would stay on the last rate
            except RefusedError:
                self._may_hold_command = may_have_held
            raise

    def _state_after_command(self, signal: SignalStatus) -> CabinetState:
        """A cabinet that stays on its own plan for longer than it needs to react has refused."""
        if signal.source != Source.CABINET:
            self._ignored_since_s = None
            return CabinetState.MANUAL if signal.is_manual else CabinetState.COMMANDED
        if self._ignored_since_s is None:
            self._ignored_since_s = self._clock()
        is_overdue = self._clock() - self._ignored_since_s > self.meter.settings.settle_s
        return CabinetState.REFUSED if is_overdue else CabinetState.LOCAL

    async def _withdraw(self, order: MeterOrder) -> Report | None:
        if order.duty == Duty.STAND_BY:
            self._may_hold_command = False
        is_silent = order.duty in (Duty.LEAVE, Duty.STAND_BY) or not self.meter.may_be_watched
        try:
            if self._may_hold_command:
                await self._hand_back()
        finally:
            if is_silent:
                self.meter.disconnect()
        if order.duty == Duty.STAND_BY:
            return None
        if is_silent:
            return Report(CabinetState.LOCAL, SignalStatus(), order.reason)
        signal = await self.meter.read()
        if signal.is_left_over and order.duty == Duty.RELEASE and self._in_force() == order:
            await self._hand_back()
            signal = await self.meter.read()
        state = CabinetState.MANUAL if signal.is_manual else CabinetState.LOCAL
        return Report(state, signal, order.reason)

    async def _hand_back(self) -> None:
        await self.meter.hand_back()
        self._may_hold_command, self._ignored_since_s = False, None

    def _keep_report(self, report: Report | None, order: MeterOrder) -> None:
        self.report = report = report and report.with_warnings(self.meter.settings.warnings)
        state, detail = (
            (report.state.value, report.message) if report else ("standing by", order.reason)
        )
        if (state, detail) != self._logged:
            self._logged, is_bad = (state, detail), report is not None and report.is_trouble
            details = {"ramp": self.ramp, "state": state, "detail": detail}
            logger.log(logging.WARNING if is_bad else logging.INFO, "meter", extra=details)
