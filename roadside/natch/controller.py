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
STOPPED = 0  # as a red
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
        self._inputs = {it for inputs in entry.detectors.values() for it in inputs}
        self._log = VehicleLog(self._inputs)
        self._counted_until: datetime | None = None
        connection.meters.add(entry.meter)
        if entry.detectors:
            connection.listeners.append(self._log.add)
        self._attributes: list[int] = []  # time-out, start-up green and yellow, green, yellow
        self._table: list[TableEntry] | None = None  # of all the controller's meters
        self._has_asked_for_table = False
        self._is_commanded = False
        self.traits = CabinetSettings()

    @property
    def may_be_watched(self) -> bool:
        """Reading it would keep it from its table, and take the connection from another system."""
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
        if expire_s and expire_s != self.traits.expire_s:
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
        if self.traits.expire_s and not (self._is_commanded or self.may_be_watched):
            return  # we have tried and hung up, and more tries would only put off its time-out
        if not await self._is_manual():
            self._table = None
            await self._set_red(await self._planned_red())
        self._is_commanded = False

    async def readings(self, end: datetime, interval_s: float) -> list[Reading]:
        """None for an interval of which we may not have heard every vehicle."""
        now_second, ago_s = await self._second(), (datetime.now(UTC) - end).total_seconds()
        end_second, start_s = now_second - int(ago_s), time.monotonic() - ago_s - interval_s
        given_up_s = time.monotonic() + CATCHING_UP_S
        while self._log.is_behind(end_second) and time.monotonic() < given_up_s:
            await asyncio.sleep(LOOK_AGAIN_S)
        since_s = self._connection.open_since_s
        is_whole = since_s is not None and since_s <= start_s
        is_whole &= not self._log.is_behind(end_second)
        # A late vehicle counts here only if the interval before was sent off without it.
        late_s = LATE_S if self._counted_until == end - timedelta(seconds=interval_s) else 0
        self._counted_until = end if is_whole else None
        taken = {it: self._log.take(it, end_second, interval_s, late_s) for it in self._inputs}
        counted = {it: await self._reading(it, *own, interval_s) for it, own in taken.items()}
        return [
            reading._replace(detector=detector, lane=lane if inputs[1:] else None)
            for detector, inputs in self._entry.detectors.items()
            for lane, number in enumerate(inputs, 1)
            if is_whole and (reading := counted[number])
        ]

    async def survey(self) -> dict[str, str]:
        table = await self._timing_table()
        showing = await self.read()
        _, heads, together = numbers(await self._ask("MC", self._entry.meter), 3)
        if heads > 1 and together and self._entry.vehicles_per_cycle == 1:
            warning = "its heads turn green together. Check vehicles_per_cycle"
            self.traits.warnings.insert(0, warning)
        green_s, yellow_s = (it / TENTHS_PER_S for it in self._attributes[3:])
        spans = [
            f"{start // 60:02}:{start % 60:02}-{stop // 60:02}:{stop % 60:02} at "
            f"{self._rate_vph(red):.0f} veh/h"
            for _, start, stop, red in table
        ]
        now = f"meters {showing.rate_vph:.0f} veh/h" if showing.rate_vph else "is not metering"
        facts = {
            "Protocol": "Natch",
            f"Meter {self._entry.meter}": showing.remark if showing.metering is None else now,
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
        self.traits = CabinetSettings(
            expire_s or None, warnings=[] if expire_s else [NEVER_EXPIRES]
        )
        # The silence that starts the table is that of the whole controller.
        self.traits.warnings += [
            f"its meter {it} cannot fall back to its timing table while we are connected. "
            "Add that meter to the field file"
            for it in sorted({it.meter for it in self._table or ()} - self._connection.meters)
        ]

    def _rate_vph(self, red: int) -> float:
        cycle_s = (red + sum(self._attributes[3:])) / TENTHS_PER_S
        return self._entry.vehicles_per_cycle * SECONDS_PER_HOUR / cycle_s

    async def _red(self, *new: int) -> int:
        answer = await self._ask("MS", self._entry.meter, *new)
        if answer[1:2] == ["INV"]:
            raise RefusedError(f"it has no meter {self._entry.meter}. Configure it, or fix 'meter'")
        return numbers(answer, 2)[1]

    async def _set_red(self, red: int) -> None:
        if (taken := await self._red(red)) != red:
            asked_s, taken_s = red / TENTHS_PER_S, taken / TENTHS_PER_S
            raise RefusedError(f"it answered a red of {asked_s:g} s with {taken_s:g} s")

    async def _timing_table(self) -> list[TableEntry]:
        """This meter's part of it."""
        if self._table is None:
            self._has_asked_for_table = True
            rows = [numbers(await self._ask("MT", n), 5) for n in range(TABLE_ENTRIES)]
            self._table = [it for _, *row in rows if (it := TableEntry(*row)).red]
        return [it for it in self._table if it.meter == self._entry.meter]

    async def _planned_red(self) -> int:
        if table := await self._timing_table():
            minute = await self._second() // 60
            for _, start, stop, red in table:
                if start <= minute < stop or (stop < start and not stop <= minute < start):
                    return red
        return STOPPED

    async def _second(self) -> int:
        """Of the day, on its own clock."""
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
        if count == 0:  # which an unwired input also gives, and a vehicle that stands on the loop
            if not (pin := await self._pin_of(number)):
                return None
            if await self._is_on(pin):
                occupancy_pct = 100
        return Reading("", count * SECONDS_PER_HOUR / interval_s, None, occupancy_pct)
