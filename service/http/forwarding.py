"""Passes a request to the replica that controls its network, and waits out a change of replica."""

import asyncio
import re
import time
from contextlib import suppress

import httpx
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service import metrics
from service.http.guard import FEEDING, Throttle
from service.http.peers import MEANT_FOR, Peers, UntrustedError
from service.http.problem_details import RETRY, problem
from service.networks.errors import StandbyError
from service.networks.registry import NetworkRegistry
from service.store.database import StorageError
from service.store.replicas import Replica

UNREACHABLE = "rampctl.unreachable"  # in a scope: answer without the replica in control
MISDIRECTED = 421
NETWORK = re.compile(r"/v1/networks/([^/]+)")
ANSWER_HEADERS = ("content-type", "retry-after", "www-authenticate", "allow")
PAUSE_S = 0.1
LOADING_S = 5.0  # for a successor, beyond --takeover-s


class Forwarder:
    """Each request is tried here first. A route that needs control raises StandbyError."""

    def __init__(
        self, app: ASGIApp, registry: NetworkRegistry, throttle: Throttle, peers: Peers
    ) -> None:
        self._app, self._registry, self._throttle = app, registry, throttle
        self._sharing, self._peers = registry.sharing, peers

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not (found := NETWORK.match(scope["path"])):
            await self._app(scope, receive, send)
            return
        try:
            response = await self._answer(found[1], scope, _Replayed(receive), send)
        except ClientDisconnect:
            return
        except HTTPException as refusal:  # the guard's, of a body that proves too large
            response = problem(refusal.status_code, refusal.detail, refusal.headers)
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
        request = self._peers.request_like(scope, holder, content)
        try:
            answer = await self._sent(request, holder)
        except UntrustedError as error:
            return problem(503, str(error), RETRY)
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
        kept = {name: answer.headers[name] for name in ANSWER_HEADERS if name in answer.headers}
        if location := answer.headers.get("location"):
            kept["location"] = location.removeprefix(holder.url)
        return Response(answer.content, answer.status_code, kept)

    async def _sent(self, request: httpx.Request, holder: Replica) -> httpx.Response:
        """An answer may take long, so only the holder's being struck off ends the wait."""
        sending = asyncio.ensure_future(self._peers.client.send(request))
        try:
            while not (await asyncio.wait([sending], timeout=PAUSE_S))[0]:
                if holder.name not in self._sharing.listed:
                    raise httpx.ReadTimeout("it gives no sign of life")
            return sending.result()
        finally:
            sending.cancel()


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
