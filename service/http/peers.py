"""Requests to the other replicas."""

import asyncio
from functools import cached_property

import httpx
from pydantic import ValidationError
from starlette.types import Scope

from service.http.replica_transport import ReplicaTransport
from service.networks.registry import ROUND_S, NetworkRegistry
from service.options import Options
from service.schemas.health import ReadyOut
from service.store.replicas import Replica

MEANT_FOR = "rampctl-replica"  # the header that marks a request as passed on
REQUEST_HEADERS = ("authorization", "x-api-key", "content-type")
CONNECT_S = 2.0


class Peers:
    def __init__(self, options: Options) -> None:
        self._options = options

    def request_like(self, scope: Scope, replica: Replica, content: bytes = b"") -> httpx.Request:
        """The request that we are serving, with its caller's key, for another replica."""
        target = scope["raw_path"].partition(b"?")[0] + b"?" + scope["query_string"]
        url = f"{replica.url}{target.decode('latin-1').removesuffix('?')}"
        headers = [it for it in scope["headers"] if it[0].decode("latin-1") in REQUEST_HEADERS]
        headers.append((MEANT_FOR.encode(), replica.name.encode()))
        return self.client.build_request(scope["method"], url, content=content, headers=headers)

    async def compare_outages(self, registry: NetworkRegistry) -> None:
        """For as long as we serve: finds out whether the database is lost to all, or only to us."""
        tenure = registry.sharing.tenure
        while True:
            others, asked_s = registry.sharing.others(), tenure.clock()
            is_in_doubt = others and registry.database_problem and tenure.is_sure
            if is_in_doubt and all(await asyncio.gather(*map(self._has_lost_database, others))):
                tenure.note_outage(asked_s)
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
