"""Passes a request to the replica that controls its network, and waits out a change of replica."""

import asyncio
import re
import time
from contextlib import suppress
from functools import cached_property

import httpx
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service import metrics
from service.http.guard import FEEDING
from service.http.problem_details import RETRY, problem
from service.http.throttle import Throttle
from service.networks.errors import StandbyError
from service.networks.registry import NetworkRegistry
from service.store.database import StorageError
from service.store.replicas import Replica

MEANT_FOR = "rampctl-replica"  # the header that marks a request as passed on
UNREACHABLE = "rampctl.unreachable"  # in a scope: answer without the replica in control
MISDIRECTED = 421
NETWORK = re.compile(r"/v1/networks/([^/]+)")
REQUEST_HEADERS = ("authorization", "x-api-key", "content-type")
ANSWER_HEADERS = ("content-type", "retry-after", "www-authenticate", "allow")
PAUSE_S, CONNECT_S = 0.1, 2.0
LOADING_S = 5.0  # for a successor, beyond --takeover-s
KEPT_OPEN_S = 2.0  # less than uvicorn's 5, so that we never send on a closing connection


class Forwarder:
    """Each request is tried here first. A route that needs control raises StandbyError."""

    def __init__(self, app: ASGIApp, registry: NetworkRegistry, throttle: Throttle) -> None:
        self._app, self._registry, self._throttle = app, registry, throttle
        self._sharing = registry.sharing

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not (found := NETWORK.match(scope["path"])):
            await self._app(scope, receive, send)
            return
        try:
            response = await self._answer(found[1], scope, _Replayed(receive), send)
        except ClientDisconnect:
            return
        except HTTPException as refusal:  # the guard's, of a body that proves too large
            response = problem(refusal.status_code, refusal.detail)
        if response:
            await response(scope, receive, send)

    async def _answer(
        self, network: str, scope: Scope, body: "_Replayed", send: Send
    ) -> Response | None:
        """None if this replica has answered."""
        registry, meant_for = self._registry, Headers(scope=scope).get(MEANT_FOR)
        if meant_for not in (None, self._sharing.replicas.own):
            return problem(MISDIRECTED, "This is another replica.")
        deadline = time.monotonic() + registry.options.takeover_s + LOADING_S
        if network not in registry.runners:  # perhaps added elsewhere, a moment ago
            await self._look()
        while True:
            if network in registry.runners or not self._sharing.other_holder(network):
                with suppress(StandbyError):
                    await self._app(scope, body.from_start(), send)
                    return None
            if meant_for:  # the sender tries again, so that no request goes round in circles
                return problem(MISDIRECTED, str(StandbyError(network)))
            if holder := self._sharing.other_holder(network):
                content = await Request(scope, body.from_start()).body()
                if response := await self._passed_on(holder, scope, content):
                    return response
            if scope["path"] == f"/v1/networks/{network}/status" and network in registry.runners:
                await self._app({**scope, UNREACHABLE: True}, body.from_start(), send)
                return None
            if time.monotonic() > deadline or (holder and not holder.url):
                return problem(503, _unreachable(network, holder), RETRY)
            await asyncio.sleep(PAUSE_S)

    async def _look(self) -> None:
        if self._registry.database.is_shared and not self._registry.database_problem:
            with suppress(StorageError):
                await run_in_threadpool(self._sharing.look)

    async def _passed_on(self, holder: Replica, scope: Scope, content: bytes) -> Response | None:
        """None if it is safe to try again."""
        if holder.url is None:
            return None
        target = scope["raw_path"].partition(b"?")[0] + b"?" + scope["query_string"]
        url = f"{holder.url}{target.decode('latin-1').removesuffix('?')}"
        headers = [it for it in scope["headers"] if it[0].decode("latin-1") in REQUEST_HEADERS]
        headers.append((MEANT_FOR.encode(), holder.name.encode()))
        request = self._client.build_request(scope["method"], url, content=content, headers=headers)
        try:
            answer = await self._sent(request, holder)
        except (httpx.ConnectError, httpx.ConnectTimeout):
            return None
        except httpx.HTTPError:
            if scope["method"] in ("GET", "HEAD") or FEEDING.fullmatch(scope["path"]):
                return None
            detail = (
                "The replica in control was lost. See whether this took effect, then resend it."
            )
            return problem(503, detail, RETRY)
        if answer.status_code == MISDIRECTED:
            return None
        metrics.FORWARDED.inc()
        self._throttle.refund(scope["state"]["account"])  # the holder has counted it
        kept = {it: answer.headers[it] for it in ANSWER_HEADERS if it in answer.headers}
        if location := answer.headers.get("location"):
            kept["location"] = location.removeprefix(holder.url)
        return Response(answer.content, answer.status_code, kept)

    async def _sent(self, request: httpx.Request, holder: Replica) -> httpx.Response:
        """An answer may take long, so only the holder's being struck off ends the wait."""
        sending = asyncio.ensure_future(self._client.send(request))
        try:
            while not (await asyncio.wait([sending], timeout=PAUSE_S))[0]:
                if holder.name not in self._sharing.listed:
                    raise httpx.ReadTimeout("it gives no sign of life")
            return sending.result()
        finally:
            sending.cancel()

    @cached_property
    def _client(self) -> httpx.AsyncClient:
        limits = httpx.Limits(max_keepalive_connections=20, keepalive_expiry=KEPT_OPEN_S)
        timeout = httpx.Timeout(None, connect=CONNECT_S)
        return httpx.AsyncClient(limits=limits, timeout=timeout, trust_env=False)


class _Replayed:
    """A request's body, which each try reads from its start."""

    def __init__(self, receive: Receive) -> None:
        self._receive = receive
        self._messages: list[Message] = []

    def from_start(self) -> Receive:
        known = iter(list(self._messages))

        async def receive() -> Message:
            if (message := next(known, None)) is None:
                self._messages.append(message := await self._receive())
            return message

        return receive


def _unreachable(network: str, holder: Replica | None) -> str:
    if holder is None:
        return f"No replica controls {network} just now. Try again."
    return (
        f"The replica {holder.name} controls {network}, and is not reached at {holder.url}. "
        "Try again. If this lasts, start that replica with its address as --advertise."
    )
