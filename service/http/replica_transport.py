"""Connections to the other replicas, which over TLS must show that they are this service."""

import logging
import ssl

import httpx

from service.options import Options

logger = logging.getLogger(__name__)

KEPT_OPEN_S = 2.0  # less than uvicorn's 5, so that we never send on a closing connection


class UntrustedError(httpx.ConnectError):
    """Nothing was sent."""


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
