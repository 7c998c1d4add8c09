"""The field driver: it asks the service for rates, and has each carried to its cabinet."""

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
THREADS_PER_METER = 16  # a look-up that hangs keeps its thread, while the next try takes another


class Driver:
    def __init__(self, file: FieldFile, meters: Mapping[str, CabinetMeter], client: Client) -> None:
        self.name = f"{socket.gethostname()[:60]}-{os.getpid()}-{secrets.token_hex(2)}"
        self._file, self._client = file, client
        # The claim outlasts our patience by the time that handing back may take.
        hold_s = file.patience_s + max(it.wait_s for it in file.meters.values()) + 2 * file.poll_s
        self._pace = DriverTiming(file.poll_s, file.refresh_s, file.patience_s, hold_s)
        self.meter_drivers = [MeterDriver(ramp, it, self._pace) for ramp, it in meters.items()]
        self._has_answered = False
        self._term: int | None = None  # of the replica that answered last
        self._caller = ThreadPoolExecutor(1)  # which no cabinet can hold up
        self._logged: list[str] = []

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. However it ends, it hands each cabinet back."""
        threads = ThreadPoolExecutor(THREADS_PER_METER * len(self.meter_drivers))
        asyncio.get_running_loop().set_default_executor(threads)
        logger.info("driving", extra={"driver": self.name, "meters": len(self.meter_drivers)})
        jobs = [stop.wait(), self._poll(stop), *(it.run() for it in self.meter_drivers)]
        if feeding := [it for it in self.meter_drivers if self._file.meters[it.ramp].detectors]:
            jobs.append(Feed(self._client, feeding, self._file.interval_s).run())
        stopping, polling, *working = map(asyncio.create_task, jobs)
        try:
            ended, _ = await asyncio.wait(
                [stopping, polling, *working], return_when=asyncio.FIRST_COMPLETED
            )
            ended.pop().result()
        finally:
            stop.set()
            for it in working:
                it.cancel()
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
                async with asyncio.timeout(asked_s + self._pace.poll_s - time.monotonic()):
                    await stop.wait()

    async def _ask(self, asked_s: float) -> None:
        try:
            answer = await self._call(self._pace.hold_s)
        except InputError as error:
            if not isinstance(error, NoAnswerError):
                # A wrong key or name ends the start. Later, it may be put right while we wait.
                if not self._has_answered:
                    raise
                if isinstance(error, InvalidError):
                    self._term = None  # an earlier release refuses it
            self._log([f"{error} Trying again."])
            for it in self.meter_drivers:
                it.note_no_answer(asked_s)
            return
        is_first, self._has_answered = not self._has_answered, True
        self._term = answer.get("term")
        if is_first:
            self._refuse_unknown_ramps(answer)
        self._log(answer["warnings"])
        orders = orders_in(answer, [it.ramp for it in self.meter_drivers])
        for it in self.meter_drivers:
            it.give(orders[it.ramp], asked_s)

    def _refuse_unknown_ramps(self, answer: dict[str, Any]) -> None:
        for ramp, warning in product(self._file.meters, answer["warnings"]):
            if warning.startswith(f"'{ramp}' is no meter"):
                problem = f"meters.{ramp}: the network {self._file.network} has no such meter."
                raise UnknownNameError(problem + warning.partition("ignored.")[2])

    async def _call(self, hold_s: float) -> dict[str, Any]:
        meters = [
            {"ramp": it.ramp} | (it.report.as_json() if it.report else {})
            for it in self.meter_drivers
        ]
        body = {"driver": self.name, "hold_s": hold_s, "meters": meters}
        body |= {} if self._term is None else {"term": self._term}
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._caller, self._client.report, body, CALL_S)

    def _log(self, problems: list[str]) -> None:
        for it in problems:
            if it not in self._logged:
                logger.warning("service", extra={"detail": it})
        if self._logged and not problems:
            logger.info("service", extra={"detail": "All is well again."})
        self._logged = problems


def meters_of(file: FieldFile, path: Path, only_reads: bool = False) -> dict[str, CabinetMeter]:
    """The meters that a field file names, each in its protocol.

    By ramp. Nothing is sent yet.
    """
    meters: dict[str, CabinetMeter] = {}
    connections: dict[str, Connection] = {}
    for ramp, it in file.meters.items():
        if isinstance(it, NatchEntry):
            new = Connection(it.host, it.port, it.wait_s, takes_events=not only_reads)
            meters[ramp] = NatchMeter(it, connections.setdefault(it.address, new))
        else:
            meters[ramp] = _ntcip_meter(it, f"{path}, meters.{ramp}")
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
