"""Requests to the other replicas, which over TLS must show that they are this service."""

import asyncio
import logging
import ssl
from functools import cached_property

import httpx
from pydantic import ValidationError
from starlette.types import Scope

from service.networks.registry import ROUND_S, NetworkRegistry
from service.options import Options
from service.schemas.health import ReadyOut
from service.store.replicas import Replica

MEANT_FOR = "rampctl-replica"  # the header that marks a request as passed on
REQUEST_HEADERS = ("authorization", "x-api-key", "content-type")
CONNECT_S = 2.0

logger = logging.getLogger(__name__)

KEPT_OPEN_S = 2.0  # less than uvicorn's 5, so that we never send on a closing connection


class Peers:
    def __init__(self, options: Options) -> None:
        self._options = options

    def request_like(self, scope: Scope, replica: Replica, content: bytes = b"") -> httpx.Request:
        """The request that we are serving, with its caller's key, for another replica."""
        target = scope["raw_path"].partition(b"?")[0] + b"?" + scope["query_string"]
        url = f"{replica.url}{target.decode('latin-1').removesuffix('?')}"
        headers = [
            header for header in scope["headers"] if header[0].decode("latin-1") in REQUEST_HEADERS
        ]
        headers.append((MEANT_FOR.encode(), replica.name.encode()))
        return self.client.build_request(scope["method"], url, content=content, headers=headers)

    async def compare_outages(self, registry: NetworkRegistry) -> None:
        """For as long as we serve: finds out whether the database is lost to all, or only to us."""
        lease_timer = registry.sharing.lease_timer
        while True:
            others, asked_s = registry.sharing.others(), lease_timer.clock()
            should_ask = others and registry.database_problem and lease_timer.is_valid
            if should_ask and all(await asyncio.gather(*map(self._has_lost_database, others))):
                lease_timer.note_outage(asked_s)
            await asyncio.sleep(ROUND_S / 2)

    async def _has_lost_database(self, replica: Replica) -> bool:
        try:
            answer = await self.client.get(f"{replica.url}/readyz", timeout=CONNECT_S)
            return ReadyOut.model_validate_json(answer.content).database_lost
        except (httpx.HTTPError, httpx.InvalidURL, ValidationError):
            return False

    @cached_property
    def client(self) -> httpx.AsyncClient:
        transport = ReplicaTransport(self._options)
        timeout = httpx.Timeout(None, connect=CONNECT_S)
        return httpx.AsyncClient(transport=transport, timeout=timeout, trust_env=False)


class UntrustedError(httpx.ConnectError):
    """A replica's certificate was refused, so nothing was sent to it."""


class ReplicaTransport(httpx.AsyncHTTPTransport):
    """A replica's certificate must be for its address, or else for the name that ours is for.

    Replicas behind a load balancer share that name, and their addresses change.
    """

    def __init__(self, options: Options) -> None:
        limits = httpx.Limits(max_keepalive_connections=20, keepalive_expiry=KEPT_OPEN_S)
        super().__init__(options.replica_trust or True, trust_env=False, limits=limits)
        self._own_names = [options.certified_name] if options.certified_name else []
        self._logged: set[str] = set()

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        for name in (request.url.host, *self._own_names):
            request.extensions = {**request.extensions, "sni_hostname": name}
            try:
                return await super().handle_async_request(request)
            except httpx.ConnectError as error:
                if not (fault := _certificate_fault(error)):
                    raise
        problem = (
            f"The certificate of the replica at {request.url.netloc.decode()} is not trusted: "
            f"{fault}. Give all replicas the same one, or give their authority's as --ca-file."
        )
        if problem not in self._logged:
            self._logged.add(problem)
            logger.error(problem)
        raise UntrustedError(problem)


def _certificate_fault(error: BaseException | None) -> str | None:
    if isinstance(error, ssl.SSLCertVerificationError):
        return error.verify_message.rstrip(".")
    return _certificate_fault(error.__cause__ or error.__context__) if error else None
