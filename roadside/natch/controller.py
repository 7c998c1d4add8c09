"""One of a Natch controller's four meters. Its times are in tenths of a second.

Natch cannot hand control back. A controller turns to its timing table only after a silence, so we
give it that table's red ourselves, and fall silent unless we need its detectors.
"""

import asyncio
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from motorway.readings import Reading
from motorway.units import SECONDS_PER_HOUR
from roadside.field_file import NatchEntry
from roadside.meter import (
    NEVER_EXPIRES,
    Action,
    CabinetSettings,
    Command,
    RefusedError,
    SignalStatus,
    Source,
    UnreachableError,
)
from roadside.natch.connection import Connection, numbers
from roadside.natch.vehicles import LATE_S, NEXT_BURST_S, VehicleLog, second_of_day

TENTHS_PER_S = 10
STOPPED = 0  # a red time of 0 turns the meter off
TABLE_ENTRIES = 16
CATCHING_UP_S, LOOK_AGAIN_S = NEXT_BURST_S + 0.5, 0.1


class TableEntry(NamedTuple):
    meter: int
    start_minute: int
    stop_minute: int
    red: int


class NatchMeter:
    def __init__(self, entry: NatchEntry, connection: Connection) -> None:
        self._entry, self._connection = entry, connection
        self._inputs = {number for inputs in entry.detectors.values() for number in inputs}
        self._log = VehicleLog(self._inputs)
        self._counted_until: datetime | None = None
        connection.meters.add(entry.meter)
        if entry.detectors:
            connection.listeners.append(self._log.add)
        self._attributes: list[int] = []  # time-out, start-up green and yellow, green, yellow
        self._table: list[TableEntry] | None = None  # of all the controller's meters
        self._has_asked_for_table = False
        self._is_commanded = False
        self.settings = CabinetSettings()

    @property
    def may_be_watched(self) -> bool:
        """Only if we must stay connected for its detectors anyway.

        A connection keeps the controller from its timing table, and shuts other systems out.
        """
        return bool(self._connection.listeners)

    async def read(self) -> SignalStatus:
        self._take_attributes(await self._ask("SA"))
        red = await self._red()
        rate_vph = round(self._rate_vph(red), 1) if red else None
        if await self._is_manual():
            return SignalStatus(Source.MANUAL, remark="its police panel is switched to manual")
        if self._is_commanded or not self.may_be_watched:
            return SignalStatus(Source.CENTRE, red != STOPPED, rate_vph)
        if red == await self._planned_red():
            return SignalStatus(
                Source.CABINET, red != STOPPED, rate_vph, "it obeys its timing table"
            )
        return SignalStatus(Source.CENTRE, red != STOPPED, rate_vph, is_left_over=True)

    async def command(self, command: Command) -> str:
        expire_s = self._entry.expire_s
        if expire_s and expire_s != self.settings.expire_s:
            wanted = expire_s * TENTHS_PER_S, *self._attributes[1:]
            self._take_attributes(await self._ask("SA", *wanted))
        red = STOPPED
        if command.action != Action.STOP:
            cycle_s = self._entry.vehicles_per_cycle * SECONDS_PER_HOUR / command.rate_vph
            red = max(round(cycle_s * TENTHS_PER_S) - sum(self._attributes[3:]), 1)
        self._is_commanded = True
        await self._set_red(red)
        if not self._has_asked_for_table:  # only to warn, so once, and after the command
            with suppress(UnreachableError):
                await self._timing_table()
        return ""

    async def hand_back(self) -> None:
        if self.settings.expire_s and not (self._is_commanded or self.may_be_watched):
            return  # we have tried and hung up, and more tries would only put off its time-out
        if not await self._is_manual():
            self._table = None
            await self._set_red(await self._planned_red())
        self._is_commanded = False

    async def readings(self, end: datetime, interval_s: float) -> list[Reading]:
        """Gives no readings for an interval in which we may have missed a vehicle."""
        now_second, ago_s = await self._clock_second(), (datetime.now(UTC) - end).total_seconds()
        end_second, start_s = now_second - int(ago_s), time.monotonic() - ago_s - interval_s
        deadline_s = time.monotonic() + CATCHING_UP_S
        while self._log.is_behind(end_second) and time.monotonic() < deadline_s:
            await asyncio.sleep(LOOK_AGAIN_S)
        since_s = self._connection.open_since_s
        is_whole = since_s is not None and since_s <= start_s
        is_whole &= not self._log.is_behind(end_second)
        # A late vehicle counts here only if the interval before was sent off without it.
        late_s = LATE_S if self._counted_until == end - timedelta(seconds=interval_s) else 0
        self._counted_until = end if is_whole else None
        totals = {n: self._log.take(n, end_second, interval_s, late_s) for n in self._inputs}
        counted = {n: await self._reading(n, *total, interval_s) for n, total in totals.items()}
        return [
            reading._replace(detector=detector, lane=lane if inputs[1:] else None)
            for detector, inputs in self._entry.detectors.items()
            for lane, number in enumerate(inputs, 1)
            if is_whole and (reading := counted[number])
        ]

    async def survey(self) -> dict[str, str]:
        table = await self._timing_table()
        signal = await self.read()
        _, heads, together = numbers(await self._ask("MC", self._entry.meter), 3)
        if heads > 1 and together and self._entry.vehicles_per_cycle == 1:
            warning = "its heads turn green together. Check vehicles_per_cycle"
            self.settings.warnings.insert(0, warning)
        green_s, yellow_s = (it / TENTHS_PER_S for it in self._attributes[3:])
        spans = [
            f"{start // 60:02}:{start % 60:02}-{stop // 60:02}:{stop % 60:02} at "
            f"{self._rate_vph(red):.0f} veh/h"
            for _, start, stop, red in table
        ]
        now = f"meters {signal.rate_vph:.0f} veh/h" if signal.rate_vph else "is not metering"
        facts = {
            "Protocol": "Natch",
            f"Meter {self._entry.meter}": signal.remark if signal.metering is None else now,
            "Signal": f"heads {heads}, green {green_s:g} s, yellow {yellow_s:g} s",
            "Timing table": ", ".join(spans) or "empty, so on its own it does not meter",
        }
        for name, inputs in self._entry.detectors.items():
            pins = [await self._pin_of(it) for it in inputs]
            facts[f"Detector {name}"] = f"{sum(map(bool, pins))} of {len(pins)} inputs have a pin"
        return facts

    def disconnect(self) -> None:
        self._connection.leave(self)
        self._is_commanded, self._table, self._has_asked_for_table = False, None, False

    async def _ask(self, code: str, *values: object) -> list[str]:
        return await self._connection.ask(self, code, *values)

    def _take_attributes(self, answer: list[str]) -> None:
        self._attributes = numbers(answer, 5)
        expire_s = self._attributes[0] / TENTHS_PER_S
        self.settings = CabinetSettings(
            expire_s or None, warnings=[] if expire_s else [NEVER_EXPIRES]
        )
        # The silence that starts the table is that of the whole controller.
        self.settings.warnings += [
            f"its meter {meter} cannot fall back to its timing table while we are connected. "
            "Add that meter to the field file"
            for meter in sorted({row.meter for row in self._table or ()} - self._connection.meters)
        ]

    def _rate_vph(self, red: int) -> float:
        cycle_s = (red + sum(self._attributes[3:])) / TENTHS_PER_S
        return self._entry.vehicles_per_cycle * SECONDS_PER_HOUR / cycle_s

    async def _red(self, *new: int) -> int:
        """Reads the red time, or with an argument sets it."""
        answer = await self._ask("MS", self._entry.meter, *new)
        if answer[1:2] == ["INV"]:
            raise RefusedError(f"it has no meter {self._entry.meter}. Configure it, or fix 'meter'")
        return numbers(answer, 2)[1]

    async def _set_red(self, red: int) -> None:
        if (taken := await self._red(red)) != red:
            asked_s, taken_s = red / TENTHS_PER_S, taken / TENTHS_PER_S
            raise RefusedError(f"it answered a red of {asked_s:g} s with {taken_s:g} s")

    async def _timing_table(self) -> list[TableEntry]:
        """The entries for this meter. The whole table is read once, and kept."""
        if self._table is None:
            self._has_asked_for_table = True
            rows = [numbers(await self._ask("MT", n), 5) for n in range(TABLE_ENTRIES)]
            self._table = [entry for _, *row in rows if (entry := TableEntry(*row)).red]
        return [entry for entry in self._table if entry.meter == self._entry.meter]

    async def _planned_red(self) -> int:
        if table := await self._timing_table():
            minute = await self._clock_second() // 60
            for _, start, stop, red in table:
                if start <= minute < stop or (stop < start and not stop <= minute < start):
                    return red
        return STOPPED

    async def _clock_second(self) -> int:
        """The second of the day, on the controller's clock."""
        answer = await self._ask("CS")
        try:
            return second_of_day(datetime.fromisoformat(answer[0]).time())
        except (IndexError, ValueError):
            raise UnreachableError("its clock cannot be read") from None

    async def _is_manual(self) -> bool:
        return self._entry.manual_pin is not None and await self._is_on(self._entry.manual_pin)

    async def _is_on(self, pin: int) -> bool:
        return numbers(await self._ask("PS", pin), 2)[1] == 1

    async def _pin_of(self, number: int) -> int:
        return numbers(await self._ask("DC", number), 2)[1]

    async def _reading(
        self, number: int, count: int, occupancy_pct: float | None, interval_s: float
    ) -> Reading | None:
        if count == 0:  # the input may be unwired, or a vehicle may stand on the loop
            if not (pin := await self._pin_of(number)):
                return None
            if await self._is_on(pin):
                occupancy_pct = 100
        return Reading("", count * SECONDS_PER_HOUR / interval_s, None, occupancy_pct)
