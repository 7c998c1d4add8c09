"""Detector data: a meter's mainline averages (NTCIP 1207), and sensor zones (NTCIP 1209)."""

from collections.abc import Mapping, Sequence

from motorway.readings import MAX_LANE, Reading
from motorway.units import SECONDS_PER_HOUR
from roadside.ntcip.device import Device

WORKING, PARTLY_FAILED = 1, 3  # a lane with one of its two loops still counts
NO_COUNT = 65535
FULL_PCT, FASTEST_KMH = 100, 255  # larger values stand for missing ones
AVERAGES = ("rmcNumML", "rmcAverageFlowRate", "rmcAverageOccupancy", "rmcAverageSpeed")
SAMPLE = ("endTime", "zoneStatus", "volumeData", "percentOccupancy", "speedData")


class Detectors:
    def __init__(self, device: Device, zones: Mapping[str, Sequence[int] | None]) -> None:
        self._device, self._zones = device, zones
        self._rows: dict[int, int | str] = {}
        self._last_end: dict[tuple[str, int], float] = {}

    async def read(self) -> list[Reading]:
        found = []
        for detector, zones in self._zones.items():
            if zones is None:
                found.append(await self._station(detector))
                continue
            for lane, zone in enumerate(zones, 1):
                reading = await self._zone(detector, zone)
                found.append(reading and reading._replace(lane=lane if zones[1:] else None))
        return [it for it in found if it]

    async def survey(self) -> dict[str, str]:
        found = await self.read()
        facts = {}
        for name, zones in self._zones.items():
            count, wanted = sum(it.detector == name for it in found), len(zones or [None])
            what = f"{count} of {wanted} zones give" if zones else "gives" if count else "gives no"
            facts[f"Detector {name}"] = f"{what} data"
        return facts

    async def _station(self, detector: str) -> Reading | None:
        values = await self._device.get((it, 0) for it in AVERAGES)
        lanes, flow_vph, occupancy_pct, speed_kmh = (values.get((it, 0)) for it in AVERAGES)
        numbers = range(1, min(int(lanes or 0), MAX_LANE) + 1)
        health = await self._device.get(("rmcMLStatus", it) for it in numbers)
        if not values or (health and not {WORKING, PARTLY_FAILED} & set(health.values())):
            return None
        flow_vph = _up_to(flow_vph, NO_COUNT - 1)
        return Reading(
            detector,
            flow_vph * lanes if lanes and flow_vph is not None else None,
            _up_to(speed_kmh, FASTEST_KMH - 1) or None,
            _up_to(occupancy_pct, FULL_PCT),
        )

    async def _zone(self, detector: str, zone: int) -> Reading | None:
        """A sample is passed on once, so a stuck sensor falls silent."""
        if (row := await self._row(zone)) is None:
            return None
        period = "sensorZoneSamplePeriod", zone
        values = await self._device.get([period, *((it, row) for it in SAMPLE)])
        end, health, count, occupancy_pct, speed_kmh = (values.get((it, row)) for it in SAMPLE)
        if end is None or health not in (WORKING, None):
            return None
        if self._last_end.get((detector, zone)) == end:
            return None
        self._last_end[detector, zone] = end
        count, period_s = _up_to(count, NO_COUNT - 1), values.get(period)
        return Reading(
            detector,
            count * SECONDS_PER_HOUR / period_s if period_s and count is not None else None,
            _up_to(speed_kmh, FASTEST_KMH) or None,
            _up_to(occupancy_pct, FULL_PCT),
        )

    async def _row(self, zone: int) -> int | str | None:
        """Some sensors index their samples by the zone alone, and some add an output's number."""
        if zone not in self._rows:
            key = "endTime", zone
            if await self._device.get([key]):
                self._rows[zone] = zone
            elif index := await self._device.first_index(key):
                self._rows[zone] = index
        return self._rows.get(zone)


def _up_to(value: float | None, largest: float) -> float | None:
    return round(value, 3) if value is not None and 0 <= value <= largest else None
