"""The one TCP connection that a Natch controller accepts, which its meters share."""

import asyncio
import itertools
import os
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from roadside.meter import UnreachableError

REMEMBERED_EVENTS = 256  # to drop repeats: far more than a controller sends again at a time
LARGEST_NUMBER = 2**31 - 1


class Connection:
    def __init__(self, host: str, port: int, wait_s: float, takes_events: bool) -> None:
        """Acknowledging a vehicle deletes it from the controller, so `takes_events` is a write."""
        self._host, self._port, self._wait_s, self._takes_events = host, port, wait_s, takes_events
        self._link: tuple[asyncio.StreamWriter, asyncio.Task[None]] | None = None
        self._lock, self._ids = asyncio.Lock(), itertools.count(1)
        self._awaited: tuple[list[str], asyncio.Future[list[str]]] | None = None
        self._recent_events: deque[list[str]] = deque(maxlen=REMEMBERED_EVENTS)
        self._users: set[object] = set()
        self.listeners: list[Callable[[list[str]], None]] = []  # called for each vehicle
        self.meters: set[int] = set()  # the numbers of those in the field file
        self.open_since_s: float | None = None

    async def ask(self, user: object, code: str, *values: object) -> list[str]:
        """Returns the answer's values. The connection stays open until `user` leaves."""
        self._users.add(user)
        async with self._lock:
            try:
                async with asyncio.timeout(self._wait_s):
                    return await self._exchange(code, values)
            except TimeoutError:
                problem = f"no answer to {code} in {self._wait_s:g} s"
            except OSError as error:
                problem = os.strerror(errno) if (errno := error.errno or 0) > 0 else str(error)
            self._close()
            raise UnreachableError(f"{problem}. Check the address, and who else is connected")

    def leave(self, user: object) -> None:
        self._users.discard(user)
        if not self._users:
            self._close()

    async def _exchange(self, code: str, values: tuple[object, ...]) -> list[str]:
        if self._link is None:
            reader, writer = await asyncio.open_connection(self._host, self._port)
            self._link = writer, asyncio.create_task(self._listen(reader, writer))
            self.open_since_s = time.monotonic()
        number = f"{next(self._ids) % 0x10000:04x}"
        answer: asyncio.Future[list[str]] = asyncio.get_running_loop().create_future()
        self._awaited = [code.lower(), number], answer
        self._link[0].write(_line(code, number, *values))
        return await answer

    async def _listen(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, ValueError):  # a ValueError is an overlong line
            while (line := await reader.readline()).endswith(b"\n"):
                self._take([it.strip() for it in line.decode(errors="replace").split(",")], writer)
                # A controller that floods us must take neither our memory nor the others' turn.
                await writer.drain()
                await asyncio.sleep(0)
        self._close()

    def _take(self, parts: list[str], writer: asyncio.StreamWriter) -> None:
        if parts[0] == "ds" and len(parts) > 1 and self._takes_events:
            writer.write(_line("DS", parts[1]))
            if parts not in self._recent_events:
                self._recent_events.append(parts)
                for listener in self.listeners:
                    listener(parts[2:])
        elif self._awaited:
            head, answer = self._awaited
            if [it.lower() for it in parts[:2]] == head and not answer.done():
                answer.set_result(parts[2:])

    def _close(self) -> None:
        if self._link:
            writer, listening = self._link
            writer.close()
            listening.cancel()
        if self._awaited and not self._awaited[1].done():
            self._awaited[1].set_exception(ConnectionResetError("it closed the connection"))
        self._link = self._awaited = self.open_since_s = None


def numbers(values: list[str], count: int) -> list[int]:
    """The first `count` values of an answer."""
    with suppress(ValueError):
        found = [int(value) for value in values[:count]]
        if len(found) == count and all(0 <= number <= LARGEST_NUMBER for number in found):
            return found
    raise UnreachableError(f"its answer {','.join(values)[:60]!r} is not Natch")


def _line(*parts: object) -> bytes:
    return f"{','.join(map(str, parts))}\n".encode()
