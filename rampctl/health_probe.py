"""The container's health check: python -m rampctl.health_probe [PORT]

It asks the service on this machine, with or without TLS. It sends no secret, and a certificate
seldom names the loopback, so it verifies none.
"""

import ssl
import sys
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection

HOST, DEFAULT_PORT, TIMEOUT_S = "127.0.0.1", 8000, 2


def problem_at(port: int) -> str | None:
    """None if the service is healthy."""
    unverified = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unverified.check_hostname, unverified.verify_mode = False, ssl.CERT_NONE
    # Plain first: a TLS port drops that quietly, while a plain port logs each handshake.
    connections = {
        "http": HTTPConnection(HOST, port, timeout=TIMEOUT_S),
        "https": HTTPSConnection(HOST, port, timeout=TIMEOUT_S, context=unverified),
    }
    problems = []
    for scheme, connection in connections.items():
        try:
            with closing(connection):
                connection.request("GET", "/healthz")
                status = connection.getresponse().status
            return None if status == HTTPStatus.OK else f"/healthz answers {status}"
        except (OSError, HTTPException) as error:
            problems.append(f"{scheme}: {error}")
    return f"No answer on port {port} ({'; '.join(problems)})"


if __name__ == "__main__":
    sys.exit(problem_at(int(sys.argv[1]) if sys.argv[1:] else DEFAULT_PORT))
