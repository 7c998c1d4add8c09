"""Detector data: a meter's mainline averages (NTCIP 1207), and sensor zones (NTCIP 1209)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from motorway.readings import MAX_LANE, Reading
from motorway.units import SECONDS_PER_HOUR
from roadside.ntcip.device import Device, Key

WORKING, PARTLY_FAILED = 1, 3  # a lane with one of its two loops still counts
NO_COUNT = 65535
FULL_PCT, FASTEST_KMH = 100, 255  # larger values stand for missing ones
AVERAGES = ("rmcNumML", "rmcAverageFlowRate", "rmcAverageOccupancy", "rmcAverageSpeed")
PERIOD, LONGEST_PERIOD_S = "sensorZoneSamplePeriod", 3600


class SampleTable(NamedTuple):
    columns: tuple[str, ...]  # the end, count, occupancy, speed and health
    entry: str  # what follows the zone in the index of its last whole sample
    working: int  # the code of health that a working zone has


# Version 2 comes first: it may keep the older table too, with other codes of health.
SAMPLE_TABLES = (
    SampleTable(
        (
            *("sampleEndTime", "sampleVolumeData", "samplePercentOccupancy"),
            *("sampleSpeedData", "sampleZoneStatus"),
        ),
        entry=".1",  # 0 is the sample that is under way
        working=2,
    ),
    SampleTable(("endTime", "volumeData", "percentOccupancy", "speedData", "zoneStatus"), "", 1),
)


class ZoneAddress(NamedTuple):
    """Where a zone keeps its data."""

    table: SampleTable
    row: str
    period: Key


class CabinetDetectors:
    def __init__(self, device: Device, zones: Mapping[str, Sequence[int] | None]) -> None:
        self._device, self._zones = device, zones
        self._addresses: dict[int, ZoneAddress] = {}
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
        return [reading for reading in found if reading]

    async def survey(self) -> dict[str, str]:
        found = await self.read()
        facts = {}
        for name, zones in self._zones.items():
            own = [reading for reading in found if reading.detector == name]
            count, wanted = len(own), len(zones or [None])
            what = f"{count} of {wanted} zones give" if zones else "gives" if count else "gives no"
            facts[f"Detector {name}"] = f"{what} data"
            if flowless := sum(it.flow_vph is None for it in own):
                cure = f"{flowless} of them no flow. Check {PERIOD}" if zones else "no flow"
                facts[f"Detector {name}"] += f", but {cure}"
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
        if (address := self._addresses.pop(zone, None) or await self._find(zone)) is None:
            return None
        table, row, period = address
        values = await self._device.get([period, *((it, row) for it in table.columns)])
        end, count, occupancy_pct, speed_kmh, health = (
            values.get((it, row)) for it in table.columns
        )
        if end is not None and period in values:  # otherwise the next read looks for it again
            self._addresses[zone] = address
        if end is None or health not in (table.working, None):
            return None
        if self._last_end.get((detector, zone)) == end:
            return None
        self._last_end[detector, zone] = end
        count, period_s = _up_to(count, NO_COUNT - 1), _up_to(values.get(period), LONGEST_PERIOD_S)
        return Reading(
            detector,
            count * SECONDS_PER_HOUR / period_s if period_s and count is not None else None,
            _up_to(speed_kmh, FASTEST_KMH) or None,
            _up_to(occupancy_pct, FULL_PCT),
        )

    async def _find(self, zone: int) -> ZoneAddress | None:
        for table in SAMPLE_TABLES:
            if row := await self._first_row(table.columns[0], f"{zone}{table.entry}"):
                return ZoneAddress(
                    table, row, (PERIOD, await self._first_row(PERIOD, str(zone)) or zone)
                )
        return None

    async def _first_row(self, name: str, index: str) -> str | None:
        """The first row whose index begins so.

        An index may go on with an output's number or a vehicle class. The first class is the total.
        """
        key = name, index
        return index if await self._device.get([key]) else await self._device.first_index(key)


def _up_to(value: float | None, largest: float) -> float | None:
    return round(value, 3) if value is not None and 0 <= value <= largest else None
