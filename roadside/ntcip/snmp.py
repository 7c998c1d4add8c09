"""Whole numbers, read and written over SNMP of any version, on a link that loses packets."""

import asyncio
import secrets
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import Any, Literal, NamedTuple

from pyasn1.type import univ
from pysnmp.proto import rfc1902, rfc1905

from roadside.meter import RefusedError, UnreachableError

MOST_PER_REQUEST = 14  # so that it fits the 484 bytes that every agent must take
MOST_TRIES = 8
TURNS_PER_ANSWER = 4  # turns of the event loop, from a packet's arrival to its caller
REQUESTS = {"get": "GetRequestPDU", "next": "GetNextRequestPDU", "set": "SetRequestPDU"}

Verb = Literal["get", "next", "set"]
Bindings = list[tuple[str, Any]]


class Answer(NamedTuple):
    error: str | None
    error_index: int | None  # of the object at fault, from 0
    values: list[tuple[str, int | None]]

    @classmethod
    def of(cls, api: ModuleType, pdu: Any) -> "Answer":
        status, index = int(pdu["error-status"]), int(pdu["error-index"])
        error = rfc1905.errorStatus.namedValues.getName(status) or f"error {status}"
        values = [
            (str(oid), int(value) if isinstance(value, univ.Integer) else None)
            for oid, value in api.apiPDU.get_varbinds(pdu)
        ]
        return cls(error if status else None, index - 1 if index > 0 else None, values)


def request(api: ModuleType, verb: Verb, bindings: Bindings) -> Any:
    """`api` is pysnmp's module for the version."""
    pdu = getattr(api, REQUESTS[verb])()
    api.apiPDU.set_defaults(pdu)
    api.apiPDU.set_request_id(pdu, secrets.randbits(31))  # so that an answer is hard to forge
    api.apiPDU.set_varbinds(pdu, bindings)
    return pdu


class SetRefusedError(RefusedError):
    def __init__(self, error: str, oid: str | None) -> None:
        super().__init__(error)
        self.oid = oid


class Session(ABC):
    """One request at a time, as small controllers want it."""

    timeout_advice: str  # what to check when there is no answer

    def __init__(self, host: str, port: int, wait_s: float) -> None:
        self._host, self._port, self._wait_s = host, port, wait_s
        self._resend_s = wait_s / 4  # before a request is sent again
        self._lock = asyncio.Lock()
        self._is_error_index_right: bool | None = None  # not known until one has been checked

    async def get(self, oids: Sequence[str]) -> dict[str, int]:
        """Leaves out the objects that the agent lacks."""
        if not oids:
            return {}
        if len(oids) <= MOST_PER_REQUEST:
            answer = await self._ask("get", [(oid, univ.Null("")) for oid in oids])
            if answer.error is None:
                return {
                    oid: value for oid, value in answer.values if value is not None and oid in oids
                }
            if len(oids) == 1:
                return {}
            # In version 1 a single missing object fails the request, and not all agents name it.
            n = answer.error_index
            if n is not None and n < len(oids) and await self._trusts_error_index(oids[n]):
                return await self.get([*oids[:n], *oids[n + 1 :]])
        half = len(oids) // 2
        return await self.get(oids[:half]) | await self.get(oids[half:])

    async def first_under(self, oid: str) -> str | None:
        answer = await self._ask("next", [(oid, univ.Null(""))])
        found = "" if answer.error or not answer.values else answer.values[0][0]
        return found if found.startswith(f"{oid}.") else None

    async def set(self, values: Mapping[str, int]) -> None:
        """Sends one request, which an agent takes whole or not at all."""
        bindings = [(oid, rfc1902.Integer(value)) for oid, value in values.items()]
        answer = await self._ask("set", bindings)
        if answer.error:
            by_index: dict[int | None, str] = dict(enumerate(values))
            raise SetRefusedError(answer.error, by_index.get(answer.error_index))

    async def _trusts_error_index(self, oid: str) -> bool:
        """Checks once whether the object that the agent names is really one that it lacks."""
        if self._is_error_index_right is None:
            self._is_error_index_right = not await self.get([oid])
        return self._is_error_index_right

    async def _ask(self, verb: Verb, bindings: Bindings) -> Answer:
        async with self._lock:
            try:
                async with asyncio.timeout(self._wait_s):
                    await self._open()
                    return await self._first_answer(verb, bindings)
            except TimeoutError:
                self._resend_s = max(self._resend_s, min(2 * self._resend_s, self._wait_s / 2))
                problem = f"no answer in {self._wait_s:g} s. {self.timeout_advice}"
            except OSError as error:
                problem = error.strerror or str(error)
            except UnreachableError as error:
                problem = str(error)
            self._forget()
            raise UnreachableError(problem)

    async def _first_answer(self, verb: Verb, bindings: Bindings) -> Answer:
        """Repeats the request until any of the tries is answered.

        The pause between tries follows the round trip, so that a slow agent is not flooded.
        """
        sent_s: dict[asyncio.Task[Answer], float] = {}
        wait = partial(asyncio.wait, sent_s, return_when=asyncio.FIRST_COMPLETED)
        try:
            while True:
                sent_s[asyncio.create_task(self._try(verb, bindings))] = now_s = time.monotonic()
                done, _ = await wait(timeout=self._resend_s)
                if not done:  # if we woke late, the delay is ours, and more tries would add to it
                    late_s = time.monotonic() - now_s - self._resend_s
                    done, _ = await wait(timeout=TURNS_PER_ANSWER * late_s)
                for task in done:
                    round_trip_s = time.monotonic() - sent_s[task]
                    self._resend_s = max(2 * round_trip_s, self._wait_s / MOST_TRIES)
                    return task.result()
        finally:
            for task in sent_s:
                task.cancel()

    async def _resolve(self) -> tuple[socket.AddressFamily, Any]:
        """IPv4 if the name has both, since most controllers listen only there."""
        loop = asyncio.get_running_loop()
        found = await loop.getaddrinfo(self._host, self._port, type=socket.SOCK_DGRAM)
        family, *_, address = min(found, key=lambda info: info[0] != socket.AF_INET)
        return family, address

    @abstractmethod
    async def _open(self) -> None:
        """Does nothing if it is open."""

    @abstractmethod
    async def _try(self, verb: Verb, bindings: Bindings) -> Answer:
        """Sends one request, and waits for ever."""

    def _forget(self) -> None:
        """Called after a failure: the agent may come back with another address or identity."""
        self.close()

    @abstractmethod
    def close(self) -> None: ...
