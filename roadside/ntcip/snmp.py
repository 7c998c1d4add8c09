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
TURNS_PER_ANSWER = 4  # of the event loop, from a packet to its caller
REQUESTS = {"get": "GetRequestPDU", "next": "GetNextRequestPDU", "set": "SetRequestPDU"}

Verb = Literal["get", "next", "set"]
Bindings = list[tuple[str, Any]]


class Answer(NamedTuple):
    error: str | None
    culprit: int | None  # the place of the object at fault
    values: list[tuple[str, int | None]]

    @classmethod
    def of(cls, api: ModuleType, pdu: Any) -> "Answer":
        status, index = int(pdu["error-status"]), int(pdu["error-index"])
        error = rfc1905.errorStatus.namedValues.getName(status) or f"error {status}"
        values = [
            (str(oid), int(it) if isinstance(it, univ.Integer) else None)
            for oid, it in api.apiPDU.get_varbinds(pdu)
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

    silence_means: str

    def __init__(self, host: str, port: int, wait_s: float) -> None:
        self._host, self._port, self._wait_s = host, port, wait_s
        self._gap_s = wait_s / 4  # before a request is sent again
        self._turn = asyncio.Lock()
        self._is_reliable: bool | None = None  # in naming the object that it lacks

    async def get(self, oids: Sequence[str]) -> dict[str, int]:
        """It leaves out those that the agent lacks."""
        if not oids:
            return {}
        if len(oids) <= MOST_PER_REQUEST:
            answer = await self._ask("get", [(it, univ.Null("")) for it in oids])
            if answer.error is None:
                return {oid: it for oid, it in answer.values if it is not None and oid in oids}
            if len(oids) == 1:
                return {}
            # In version 1 a single missing object fails the request, and not all agents name it.
            n = answer.culprit
            if n is not None and n < len(oids) and await self._blames_rightly(oids[n]):
                return await self.get([*oids[:n], *oids[n + 1 :]])
        half = len(oids) // 2
        return await self.get(oids[:half]) | await self.get(oids[half:])

    async def first_under(self, oid: str) -> str | None:
        answer = await self._ask("next", [(oid, univ.Null(""))])
        found = "" if answer.error or not answer.values else answer.values[0][0]
        return found if found.startswith(f"{oid}.") else None

    async def set(self, values: Mapping[str, int]) -> None:
        """In one request, which an agent takes whole or not at all."""
        answer = await self._ask("set", [(oid, rfc1902.Integer(it)) for oid, it in values.items()])
        if answer.error:
            by_place: dict[int | None, str] = dict(enumerate(values))
            raise SetRefusedError(answer.error, by_place.get(answer.culprit))

    async def _blames_rightly(self, oid: str) -> bool:
        if self._is_reliable is None:
            self._is_reliable = not await self.get([oid])
        return self._is_reliable

    async def _ask(self, verb: Verb, bindings: Bindings) -> Answer:
        async with self._turn:
            try:
                async with asyncio.timeout(self._wait_s):
                    await self._open()
                    return await self._first_answer(verb, bindings)
            except TimeoutError:
                self._gap_s = max(self._gap_s, min(2 * self._gap_s, self._wait_s / 2))
                problem = f"no answer in {self._wait_s:g} s. {self.silence_means}"
            except OSError as error:
                problem = error.strerror or str(error)
            except UnreachableError as error:
                problem = str(error)
            self._forget()
            raise UnreachableError(problem)

    async def _first_answer(self, verb: Verb, bindings: Bindings) -> Answer:
        """An earlier try's answer still counts, and a slow agent is not flooded with more."""
        sent_s: dict[asyncio.Task[Answer], float] = {}
        wait = partial(asyncio.wait, sent_s, return_when=asyncio.FIRST_COMPLETED)
        try:
            while True:
                sent_s[asyncio.create_task(self._try(verb, bindings))] = now_s = time.monotonic()
                done, _ = await wait(timeout=self._gap_s)
                if not done:  # if we woke late, the delay is ours, and more tries would add to it
                    late_s = time.monotonic() - now_s - self._gap_s
                    done, _ = await wait(timeout=TURNS_PER_ANSWER * late_s)
                for it in done:
                    round_trip_s = time.monotonic() - sent_s[it]
                    self._gap_s = max(2 * round_trip_s, self._wait_s / MOST_TRIES)
                    return it.result()
        finally:
            for it in sent_s:
                it.cancel()

    async def _resolve(self) -> tuple[socket.AddressFamily, Any]:
        """IPv4 if the name has both, since most controllers listen only there."""
        loop = asyncio.get_running_loop()
        found = await loop.getaddrinfo(self._host, self._port, type=socket.SOCK_DGRAM)
        family, *_, address = min(found, key=lambda it: it[0] != socket.AF_INET)
        return family, address

    @abstractmethod
    async def _open(self) -> None:
        """Does nothing if it is open."""

    @abstractmethod
    async def _try(self, verb: Verb, bindings: Bindings) -> Answer:
        """Sends one request, and waits for ever."""

    def _forget(self) -> None:
        """After a failure: the agent may come back with another address or identity."""
        self.close()

    @abstractmethod
    def close(self) -> None: ...
