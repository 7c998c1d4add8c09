"""One of a Natch controller's four meters. Its times are in tenths of a second.

Natch cannot hand control back. A controller turns to its timing table only after a silence, so we
give it that table's red ourselves, and fall silent unless we need its detectors.
"""

import time
from datetime import UTC, datetime

from motorway.readings import Reading
from motorway.units import SECONDS_PER_HOUR
from roadside.field_file import NatchEntry
from roadside.meter import (
    NEVER_EXPIRES,
    Action,
    Command,
    RefusedError,
    Showing,
    Source,
    Traits,
    UnreachableError,
)
from roadside.natch.connection import Connection, numbers
from roadside.natch.vehicles import VehicleLog, second_of_day

TENTHS_PER_S = 10
STOPPED = 0  # as a red
TABLE_ENTRIES = 16


class NatchMeter:
    def __init__(self, entry: NatchEntry, connection: Connection) -> None:
        self._entry, self._connection = entry, connection
        self._log = VehicleLog({it for inputs in entry.detectors.values() for it in inputs})
        if entry.detectors:
            connection.listeners.append(self._log.add)
        self._attributes: list[int] = []  # time-out, start-up green and yellow, green, yellow
        self._table: list[tuple[int, int, int]] | None = None  # start and stop minute, red
        self._is_commanded = False
        self.traits = Traits()

    @property
    def may_be_watched(self) -> bool:
        """Reading it would keep it from its table, and take the connection from another system."""
        return bool(self._connection.listeners)

    async def read(self) -> Showing:
        self._take_attributes(await self._ask("SA"))
        red = await self._red()
        rate_vph = round(self._rate_vph(red), 1) if red else None
        if await self._is_manual():
            return Showing(Source.MANUAL, remark="its police panel is switched to manual")
        if self._is_commanded or not self.may_be_watched:
            return Showing(Source.CENTRE, red != STOPPED, rate_vph)
        if red == await self._planned_red():
            return Showing(Source.CABINET, red != STOPPED, rate_vph, "it obeys its timing table")
        return Showing(Source.CENTRE, red != STOPPED, rate_vph, is_left_over=True)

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
        return ""

    async def hand_back(self) -> None:
        if self.traits.expire_s and not (self._is_commanded or self.may_be_watched):
            return  # we have tried and hung up, and more tries would only put off its time-out
        if not await self._is_manual():
            self._table = None
            await self._set_red(await self._planned_red())
        self._is_commanded = False

    async def readings(self, end: datetime, interval_s: float) -> list[Reading]:
        """None for an interval in which we did not listen throughout."""
        now_second, ago_s = await self._second(), (datetime.now(UTC) - end).total_seconds()
        since_s = self._connection.open_since_s
        is_whole = since_s is not None and since_s <= time.monotonic() - ago_s - interval_s
        counted = {
            it: await self._count(it, now_second - int(ago_s), interval_s)
            for it in {it for inputs in self._entry.detectors.values() for it in inputs}
        }
        return [
            reading._replace(detector=detector, lane=lane if inputs[1:] else None)
            for detector, inputs in self._entry.detectors.items()
            for lane, number in enumerate(inputs, 1)
            if is_whole and (reading := counted[number])
        ]

    async def survey(self) -> dict[str, str]:
        showing = await self.read()
        _, heads, together = numbers(await self._ask("MC", self._entry.meter), 3)
        if heads > 1 and together and self._entry.vehicles_per_cycle == 1:
            self.traits.warnings.append("its heads turn green together. Check vehicles_per_cycle")
        green_s, yellow_s = (it / TENTHS_PER_S for it in self._attributes[3:])
        spans = [
            f"{start // 60:02}:{start % 60:02}-{stop // 60:02}:{stop % 60:02} at "
            f"{self._rate_vph(red):.0f} veh/h"
            for start, stop, red in await self._timing_table()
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
        self._is_commanded, self._table = False, None

    async def _ask(self, code: str, *values: object) -> list[str]:
        return await self._connection.ask(self, code, *values)

    def _take_attributes(self, answer: list[str]) -> None:
        self._attributes = numbers(answer, 5)
        expire_s = self._attributes[0] / TENTHS_PER_S
        self.traits = Traits(expire_s or None, warnings=[] if expire_s else [NEVER_EXPIRES])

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

    async def _timing_table(self) -> list[tuple[int, int, int]]:
        if self._table is None:
            rows = [numbers(await self._ask("MT", n), 5) for n in range(TABLE_ENTRIES)]
            self._table = [
                (start, stop, red)
                for _, meter, start, stop, red in rows
                if meter == self._entry.meter and red
            ]
        return self._table

    async def _planned_red(self) -> int:
        if table := await self._timing_table():
            minute = await self._second() // 60
            for start, stop, red in table:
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

    async def _count(self, number: int, end_second: int, interval_s: float) -> Reading | None:
        count, occupancy_pct = self._log.take(number, end_second, interval_s)
        if count == 0:  # which an unwired input also gives, and a vehicle that stands on the loop
            if not (pin := await self._pin_of(number)):
                return None
            if await self._is_on(pin):
                occupancy_pct = 100
        return Reading("", count * SECONDS_PER_HOUR / interval_s, None, occupancy_pct)
