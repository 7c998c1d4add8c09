"""A ramp's lanes on an NTCIP 1207 controller."""

import math
import random
import time
from dataclasses import replace
from datetime import datetime

from motorway.readings import Reading
from roadside import ntcip_objects as objects
from roadside.field_file import NtcipEntry
from roadside.meter import Action, CabinetSettings, Command, RefusedError, SignalStatus
from roadside.ntcip import status
from roadside.ntcip.detectors import CabinetDetectors
from roadside.ntcip.device import Device, Values
from roadside.ntcip_objects import Requested

PROBE_EVERY_S = 300  # the agency may change its settings at any time
ACTION, RATE, VEHICLES = "rmcCommActionStatus", "rmcCommRate", "rmcCommVehiclesPerGrn"


class NtcipMeter:
    may_be_watched = True

    def __init__(self, entry: NtcipEntry) -> None:
        self._entry, self._lanes, self._device = entry, entry.lanes, Device(entry)
        self._detectors = CabinetDetectors(self._device, entry.detectors)
        self._values: Values = {}  # as last read. Only a probe asks again for missing objects
        self._next_probe_s = -math.inf
        self._expiry_refusal: list[str] = []
        self._has_written = False
        self._resting_vph: float | None = None  # the rate that we report while it rests in green
        self.settings = CabinetSettings()

    async def read(self) -> SignalStatus:
        polled = [key for key in status.status_keys(self._lanes) if key in self._values]
        is_known = bool(polled) and time.monotonic() < self._next_probe_s
        if is_known and len(found := await self._device.get(polled)) == len(polled):
            self._values |= found
        else:
            await self._probe()
        self.settings = status.cabinet_settings(self._values, self._lanes)
        self.settings.warnings += self._expiry_refusal
        signal = status.signal_status(self._values, self._lanes)
        if self._resting_vph and status.rests_as_commanded(self._values, self._lanes):
            signal = replace(signal, metering=True, rate_vph=self._resting_vph)
        # Once we have handed it back, a command there is another system's.
        is_left_over = not self._has_written and status.holds_a_command(self._values, self._lanes)
        return replace(signal, is_left_over=is_left_over)

    async def command(self, command: Command) -> str:
        manual = status.manual_lanes(self._values, self._lanes)
        lanes = [lane for lane in self._lanes if lane not in manual]
        self._has_written = True
        await self._set_expiry()
        rests = command.action == Action.REST_IN_GREEN and self._entry.when_resting == "green"
        self._resting_vph = command.rate_vph if rests else None
        if rests or command.action == Action.STOP:
            is_green = rests or self._entry.when_off == "green"
            action = Requested.REST_IN_GREEN if is_green else Requested.DARK
            await self._device.set({(ACTION, lane): action for lane in lanes})
            return ""
        refusals: list[RefusedError] = []
        for values, change in self._offers(command, lanes):
            try:
                await self._device.set(values)
                return change and f"{refusals[0]}, so {change}"
            except RefusedError as error:
                refusals.append(error)
        raise refusals[0]

    async def hand_back(self) -> None:
        await self._device.set({(ACTION, lane): Requested.SKIP for lane in self._lanes})
        self._has_written, self._resting_vph = True, None

    async def readings(self, end: datetime, interval_s: float) -> list[Reading]:
        return await self._detectors.read()

    async def survey(self) -> dict[str, str]:
        await self.read()
        lanes = self._lanes
        more = [("rmcNumMeteredLanes", 0), *(("rmcDefaultAction", lane) for lane in lanes)]
        values = self._values | await self._device.get(more)
        facts = {"Protocol": f"NTCIP 1207 over SNMP v{self._entry.version}"}
        if count := values.get(more[0]):
            facts["Metered lanes"] = f"{count:g}"
        for lane in lanes:
            facts[f"Lane {lane}"] = _describe_lane(values, lane)
            if (ACTION, lane) not in values or (RATE, lane) not in values:
                raise RefusedError(f"lane {lane} lacks {ACTION} or {RATE}, so it takes no rate")
        asked = [*status.setting_keys(lanes), *status.status_keys(lanes), *more]
        facts["Has"] = ", ".join(dict.fromkeys(key[0] for key in asked if key in values))
        if lacking := dict.fromkeys(key[0] for key in asked if key not in values):
            facts["Lacks"] = ", ".join(lacking)
        return facts | await self._detectors.survey()

    def disconnect(self) -> None:
        self._device.close()
        self._next_probe_s, self._has_written = -math.inf, False

    async def _probe(self) -> None:
        """Reads every object. Each missing one costs a request, so its time is drawn at random."""
        lanes = self._lanes
        self._next_probe_s = time.monotonic() + random.uniform(0.5, 1) * PROBE_EVERY_S
        values = await self._device.get([*status.status_keys(lanes), *status.setting_keys(lanes)])
        if absent := set(lanes) - {index for _, index in values}:
            self._values = {}
            raise RefusedError(f"it has no metered lane {min(absent)}. Check 'lanes' and the OIDs")
        self._values = values

    async def _set_expiry(self) -> None:
        self._expiry_refusal = []
        if (expire_s := self._entry.expire_s) and expire_s != self._values.get(status.EXPIRY):
            try:
                await self._device.set({status.EXPIRY: expire_s})
            except RefusedError as error:
                self._expiry_refusal = [str(error)]

    def _offers(self, command: Command, lanes: list[int]) -> list[tuple[Values, str]]:
        """The command, and then the nearest ones that a controller which refuses it may take."""
        share_vph, known = max(command.rate_vph / len(self._lanes), 1), self._values
        exact: Values = {(RATE, lane): share_vph for lane in lanes}
        within: Values = {
            (RATE, lane): min(
                max(share_vph, known.get(("rmcAbsoluteMinMeterRate", lane), 0)),
                known.get(("rmcAbsoluteMaxMeterRate", lane)) or math.inf,
            )
            for lane in lanes
        }
        vehicles: Values = {
            (VEHICLES, lane): command.vehicles_per_green
            for lane in lanes
            if (VEHICLES, lane) in known
        }
        # The action comes last, for an agent that takes one value after the other.
        action: Values = {(ACTION, lane): Requested.FIXED_RATE for lane in lanes}
        offers = [(exact | vehicles | action, "")]
        if within != exact:
            offers.append((within | vehicles | action, "it was given the nearest rate it allows"))
        if vehicles:
            offers.append((within | action, "it keeps its own vehicles per green"))
        return offers


def _describe_lane(values: Values, lane: int) -> str:
    def named(name: str, names: dict[int, str]) -> str | None:
        return names.get(int(values.get((name, lane), 0)))

    lowest, highest = (values.get((f"rmcAbsolute{it}MeterRate", lane)) for it in ("Min", "Max"))
    parts = {
        "is {}": named(status.ACTION, objects.IMPLEMENTED),
        "obeys {}": named(status.SOURCE, objects.SOURCES),
        "by default {}": named("rmcDefaultAction", objects.IMPLEMENTED),
        "allows {} veh/h": highest and f"{lowest or 0:g} to {highest:g}",
    }
    return (
        "; ".join(text.format(value) for text, value in parts.items() if value) or "tells nothing"
    )
