"""Has posted files read in other processes, which are stopped if they take too much.

A few kilobytes of gzip, Parquet, YAML or even CSV can unfold to gigabytes. No check beforehand
knows every way, and a thread could neither be stopped nor kept from stalling the service.
"""

import asyncio
import logging
import os
import pickle
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import psutil

from motorway.errors import InputError
from service.http.reader_process import LENGTH_BYTES
from service.networks.errors import BusyError

logger = logging.getLogger(__name__)

T = TypeVar("T")

MAX_MEMORY_BYTES = 230_000_000  # of which the libraries take 100 MB
MAX_ANSWER_BYTES = 30_000_000
SMALL_BYTES = 2_000_000  # unpacked
QUICK_CPU_S, LONGEST_CPU_S = 3, 300
LOOK_EVERY_S = 0.005
PIECE_BYTES = 1 << 18
# It gets our path, and never the working folder's files in place of our packages.
START = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from service.http.reader_process import answer_jobs; answer_jobs()"
)
ONE_THREAD = {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class _TooMuchError(InputError):
    def __init__(self, what: str) -> None:
        super().__init__(f"body: reading it takes {what}. Send it in parts, or check its form.")


class FileReaders:
    """One process stands ready for live feeds. A large file gets its own, and delays none."""

    def __init__(self) -> None:
        self._quick = _Reader(QUICK_CPU_S, most_waiting=500, is_kept=True)
        self._patient = _Reader(LONGEST_CPU_S, most_waiting=20, is_kept=False)

    async def read(self, job: Callable[[], T], body: bytes) -> T:
        """`job` must pickle, and holds the `body` that it reads."""
        # A gzip file ends with its unpacked size. A wrong one only costs the first try.
        stated_bytes = int.from_bytes(body[-4:], "little") if body[:2] == b"\x1f\x8b" else 0
        if max(len(body), stated_bytes) <= SMALL_BYTES:
            with suppress(_TooMuchError):
                return await self._quick.read(job)
        return await self._patient.read(job)

    async def close(self) -> None:
        await asyncio.gather(self._quick.stop(), self._patient.stop())


class _Reader:
    def __init__(self, longest_cpu_s: float, most_waiting: int, is_kept: bool) -> None:
        self._longest_cpu_s, self._most_waiting = longest_cpu_s, most_waiting
        self._is_kept, self._turn, self._waiting = is_kept, asyncio.Lock(), 0
        self._process: Process | None = None

    async def read(self, job: Callable[[], T]) -> T:
        if self._waiting >= self._most_waiting:
            raise BusyError(f"{self._most_waiting} files are waiting to be read. Send fewer.")
        self._waiting += 1
        try:
            async with self._turn:
                answer = await self._answer(job)
        finally:
            self._waiting -= 1
        if isinstance(answer := pickle.loads(answer), Exception):
            raise answer
        return answer

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    async def _answer(self, job: Callable[[], Any]) -> bytes:
        if self._process is None or self._process.returncode is not None:
            self._process = await _started()
        exchange, has_answered = asyncio.create_task(_exchange(self._process, job)), False
        try:
            await self._watch(psutil.Process(self._process.pid), exchange)
            answer, has_answered = exchange.result(), True
        except (EOFError, ConnectionError, psutil.NoSuchProcess):
            logger.warning("a reader of posted files has died")
            raise _TooMuchError("more than its reader could bear") from None
        finally:
            exchange.cancel()
            await asyncio.gather(exchange, return_exceptions=True)
            if not (has_answered and self._is_kept):
                await self.stop()
        return answer

    async def _watch(self, process: psutil.Process, exchange: asyncio.Task[bytes]) -> None:
        until_cpu_s = sum(process.cpu_times()[:2]) + self._longest_cpu_s
        while not (await asyncio.wait([exchange], timeout=LOOK_EVERY_S))[0]:
            if process.memory_info().rss > MAX_MEMORY_BYTES:
                raise _TooMuchError(f"over {MAX_MEMORY_BYTES // 10**6} MB of memory")
            if sum(process.cpu_times()[:2]) > until_cpu_s:
                raise _TooMuchError(f"over {self._longest_cpu_s:g} s")


async def _started() -> Process:
    try:
        return await asyncio.create_subprocess_exec(
            *(sys.executable, "-c", START, *sys.path),
            stdin=PIPE,
            stdout=PIPE,
            stderr=DEVNULL,
            env=os.environ | ONE_THREAD,
        )
    except OSError as error:
        raise BusyError(f"No process can start to read it: {error.strerror}. Try again.") from None


async def _exchange(process: Process, job: Callable[[], Any]) -> bytes:
    assert process.stdin and process.stdout
    with memoryview(pickle.dumps(job)) as pickled:
        for start in range(0, len(pickled), PIECE_BYTES):  # or the pipe would buffer a copy
            process.stdin.write(bytes(pickled[start : start + PIECE_BYTES]))
            await process.stdin.drain()
    length = int.from_bytes(await process.stdout.readexactly(LENGTH_BYTES))
    if length > MAX_ANSWER_BYTES:
        raise _TooMuchError(f"over {MAX_ANSWER_BYTES // 10**6} MB to keep")
    return await process.stdout.readexactly(length)
