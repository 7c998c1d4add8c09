"""The field driver: it polls the service for rates, and gives each meter's driver its order."""

import asyncio
import logging
import os
import secrets
import socket
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

from motorway.errors import InputError, UnknownNameError, missing_extra
from roadside.client import Client, InvalidError, NoAnswerError
from roadside.feed import Feed
from roadside.field_file import FieldFile, NatchEntry, NtcipEntry
from roadside.meter import CabinetMeter
from roadside.meter_driver import DriverTiming, MeterDriver
from roadside.natch.connection import Connection
from roadside.natch.controller import NatchMeter
from roadside.orders import orders_in

logger = logging.getLogger(__name__)

CALL_S = 4.0  # the longest wait for the service
THREADS_PER_METER = 16  # a DNS look-up that hangs keeps its thread, and the next try needs another


class Driver:
    def __init__(self, file: FieldFile, meters: Mapping[str, CabinetMeter], client: Client) -> None:
        self.name = f"{socket.gethostname()[:60]}-{os.getpid()}-{secrets.token_hex(2)}"
        self._file, self._client = file, client
        # The service reserves our ramps for longer than our patience, so that we can hand them
        # back before another driver gets them.
        longest_wait_s = max(entry.wait_s for entry in file.meters.values())
        hold_s = file.patience_s + longest_wait_s + 2 * file.poll_s
        self._timing = DriverTiming(file.poll_s, file.refresh_s, file.patience_s, hold_s)
        self.meter_drivers = [
            MeterDriver(ramp, meter, self._timing) for ramp, meter in meters.items()
        ]
        self._has_answered = False
        self._term: int | None = None  # the lease term of the replica that answered last
        self._caller = ThreadPoolExecutor(1)  # its own thread, so that no cabinet delays a call
        self._logged: list[str] = []

    async def run(self, stop: asyncio.Event) -> None:
        """Runs until `stop` is set. However it ends, it hands each cabinet back."""
        threads = ThreadPoolExecutor(THREADS_PER_METER * len(self.meter_drivers))
        asyncio.get_running_loop().set_default_executor(threads)
        logger.info("driving", extra={"driver": self.name, "meters": len(self.meter_drivers)})
        jobs = [stop.wait(), self._poll(stop), *(driver.run() for driver in self.meter_drivers)]
        entries = self._file.meters
        if feeding := [driver for driver in self.meter_drivers if entries[driver.ramp].detectors]:
            jobs.append(Feed(self._client, feeding, self._file.interval_s).run())
        stopping, polling, *working = map(asyncio.create_task, jobs)
        try:
            ended, _ = await asyncio.wait(
                [stopping, polling, *working], return_when=asyncio.FIRST_COMPLETED
            )
            ended.pop().result()
        finally:
            stop.set()
            for task in working:
                task.cancel()
            await asyncio.gather(*working, return_exceptions=True)
            await asyncio.gather(*(it.stop() for it in self.meter_drivers))
            # A call that is under way would renew the claims after we have given them up.
            await asyncio.gather(polling, return_exceptions=True)
            if self._has_answered:
                with suppress(InputError):
                    await self._call(hold_s=0)
            self._caller.shutdown(wait=False)
        logger.info("stopped", extra={"driver": self.name})

    async def _poll(self, stop: asyncio.Event) -> None:
        while not stop.is_set():
            asked_s = time.monotonic()
            await self._ask(asked_s)
            with suppress(TimeoutError):
                async with asyncio.timeout(asked_s + self._timing.poll_s - time.monotonic()):
                    await stop.wait()

    async def _ask(self, asked_s: float) -> None:
        try:
            answer = await self._call(self._timing.hold_s)
        except InputError as error:
            if not isinstance(error, NoAnswerError):
                # A wrong key or name ends the start. Later, it may be put right while we wait.
                if not self._has_answered:
                    raise
                if isinstance(error, InvalidError):
                    self._term = None  # an older service refuses that field
            self._log([f"{error} Trying again."])
            for driver in self.meter_drivers:
                driver.note_no_answer(asked_s)
            return
        is_first, self._has_answered = not self._has_answered, True
        self._term = answer.get("term")
        if is_first:
            self._refuse_unknown_ramps(answer)
        self._log(answer["warnings"])
        orders = orders_in(answer, [it.ramp for it in self.meter_drivers])
        for driver in self.meter_drivers:
            driver.give(orders[driver.ramp], asked_s)

    def _refuse_unknown_ramps(self, answer: dict[str, Any]) -> None:
        for ramp, warning in product(self._file.meters, answer["warnings"]):
            if warning.startswith(f"'{ramp}' is no meter"):
                problem = f"meters.{ramp}: the network {self._file.network} has no such meter."
                raise UnknownNameError(problem + warning.partition("ignored.")[2])

    async def _call(self, hold_s: float) -> dict[str, Any]:
        meters = [
            {"ramp": driver.ramp} | (driver.report.as_json() if driver.report else {})
            for driver in self.meter_drivers
        ]
        body = {"driver": self.name, "hold_s": hold_s, "meters": meters}
        body |= {} if self._term is None else {"term": self._term}
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._caller, self._client.report, body, CALL_S)

    def _log(self, problems: list[str]) -> None:
        for problem in problems:
            if problem not in self._logged:
                logger.warning("service", extra={"detail": problem})
        if self._logged and not problems:
            logger.info("service", extra={"detail": "All is well again."})
        self._logged = problems


def meters_of(file: FieldFile, path: Path, only_reads: bool = False) -> dict[str, CabinetMeter]:
    """Builds each ramp's meter in its protocol, and sends nothing yet."""
    meters: dict[str, CabinetMeter] = {}
    connections: dict[str, Connection] = {}
    for ramp, entry in file.meters.items():
        if isinstance(entry, NatchEntry):
            new = Connection(entry.host, entry.port, entry.wait_s, takes_events=not only_reads)
            meters[ramp] = NatchMeter(entry, connections.setdefault(entry.address, new))
        else:
            meters[ramp] = _ntcip_meter(entry, f"{path}, meters.{ramp}")
    return meters


def _ntcip_meter(entry: NtcipEntry, place: str) -> CabinetMeter:
    try:
        from roadside.ntcip.controller import NtcipMeter
    except ModuleNotFoundError:
        raise missing_extra("NTCIP", "field") from None
    try:
        return NtcipMeter(entry)
    except InputError as error:
        raise InputError(f"{place}.{error}") from None
