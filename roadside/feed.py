"""Posts the cabinets' own detector data to the service, at each whole interval of the clock."""

import asyncio
import logging
import time
from collections.abc import Sequence
from datetime import UTC, datetime

from motorway.errors import InputError
from motorway.readings import Batch, Reading
from roadside.client import Client
from roadside.meter import RefusedError, UnreachableError
from roadside.meter_driver import MeterDriver

logger = logging.getLogger(__name__)

SETTLE_S = 2  # for a cabinet to close its sample, or send its last vehicles
GATHER_S = 2  # a slower cabinet's readings follow in a batch of their own


class Feed:
    def __init__(
        self, client: Client, meter_drivers: Sequence[MeterDriver], interval_s: int
    ) -> None:
        self._client, self._meter_drivers, self._interval_s = client, meter_drivers, interval_s
        self._logged: set[str] = set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as intervals:
            while True:
                end_s = (time.time() // self._interval_s + 1) * self._interval_s
                await asyncio.sleep(end_s + SETTLE_S - time.time())
                intervals.create_task(self.post_interval(datetime.fromtimestamp(end_s, UTC)))

    async def post_interval(self, end: datetime) -> None:
        """Posts nothing if no cabinet has readings, so that the service's rates turn stale."""
        waiting = {
            asyncio.create_task(self._read(driver, end))
            for driver in self._meter_drivers
            if driver.is_ours
        }
        try:
            while waiting:
                done, waiting = await asyncio.wait(waiting, timeout=GATHER_S)
                if readings := tuple(reading for task in done for reading in task.result()):
                    await self._post(Batch(end, self._interval_s, readings))
        finally:
            for task in waiting:
                task.cancel()

    async def _read(self, meter_driver: MeterDriver, end: datetime) -> list[Reading]:
        try:
            async with asyncio.timeout(self._interval_s):
                return await meter_driver.meter.readings(end, self._interval_s)
        except (UnreachableError, RefusedError, TimeoutError):
            return []  # its driver reports the cabinet, and the service notices silent detectors
        except Exception as error:  # a fault with one cabinet must not stop the others' feed
            self._warn([f"{meter_driver.ramp}: a fault in rampctl: {error!r}"])
            return []

    async def _post(self, batch: Batch) -> None:
        try:
            self._warn((await asyncio.to_thread(self._client.send, batch))["warnings"])
        except InputError as error:
            self._warn([str(error)])

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self._logged:
                logger.warning("feed", extra={"detail": warning})
        self._logged = set(warnings)
