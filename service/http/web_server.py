"""uvicorn, as the service runs it."""

import asyncio
import socket
import ssl
from contextlib import suppress

import uvicorn
from starlette.types import ASGIApp

SHUTDOWN_S, PAUSE_S = 10, 0.05


class WebServer(uvicorn.Server):
    def __init__(self, app: ASGIApp, tls: ssl.SSLContext | None) -> None:
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            proxy_headers=False,
            timeout_graceful_shutdown=SHUTDOWN_S,
        )
        config.load()
        config.ssl = tls
        super().__init__(config)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        connections = self.server_state.connections if self.config.ssl else ()
        peers = [it.transport.get_extra_info("socket") for it in connections]
        await asyncio.gather(super().shutdown(sockets), self._hang_up(peers))

    async def _hang_up(self, peers: list[socket.socket | None]) -> None:
        """TLS waits for each client's goodbye. An idle one says none, and would delay the stop."""
        while peers and self.server_state.tasks and not self.force_exit:
            await asyncio.sleep(PAUSE_S)
        for peer in filter(None, peers):
            with suppress(OSError):  # it has gone already
                peer.shutdown(socket.SHUT_RD)
