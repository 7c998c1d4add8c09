"""What every request must pass before it reaches a route: who asks, how often, and how much."""

import ipaddress
import logging
import re
import time
from http import HTTPStatus
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evaluation.field_reports.page.style import STYLE_SOURCE
from service import metrics
from service.http.problem_details import RETRY, problem
from service.networks.registry import NetworkRegistry
from service.store.keys import Caller, Role

BURST_S = 3.0
MAX_ACCOUNTS = 10_000
# A new batch pays for itself and a few reads, so that a simulator may go as fast as we answer.
REQUESTS_PER_BATCH = 6

logger = logging.getLogger(__name__)

MAX_FEED_BYTES, MAX_OTHER_BYTES = 16_000_000, 64_000
# Of all the requests that are being served. A small body, as of a live batch, always has room.
MAX_HELD_BYTES, SMALL_BYTES = 4 * MAX_FEED_BYTES, 1_000_000
OPEN = re.compile(r"/(healthz|readyz|docs|openapi\.json|(console|static-offline-docs)(/.*)?)?")
FEEDING = re.compile(r"/v1/networks/[^/]+/(measurements|field|feed(/site-table)?)/?")
LARGE = re.compile(r"/v1/networks/[^/]+(/measurements|/field|/feed(/.*)?)?/?")
RECEIVED = "rampctl.received_bytes"  # in a scope
METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")
OWN_ASSETS = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'"
# A report has its styles inline, and the console opens one under its own policy.
PAGE_ASSETS = f"{OWN_ASSETS}; style-src 'self' {STYLE_SOURCE}"
# The page of the API's description starts its viewer inline.
DOCS_ASSETS = f"{OWN_ASSETS}; script-src 'self' 'unsafe-inline'; style-src 'self' 'unsafe-inline'"


class Throttle:
    """A token bucket for each caller."""

    def __init__(self, requests_per_s: float) -> None:
        self._per_s, self._burst = requests_per_s, max(BURST_S * requests_per_s, 1)
        self._buckets: dict[str, tuple[float, float]] = {}  # tokens, and when; the latest last

    def charge(self, account: str) -> None:
        if self._add(account, 0) < 1:
            detail = f"Over {self._per_s:g} requests a second. Wait, and then send fewer."
            raise HTTPException(429, detail, {"Retry-After": "1"})
        self._add(account, -1)

    def refund(self, account: str) -> None:
        self._add(account, 1)

    def credit_batch(self, account: str) -> None:
        self._add(account, REQUESTS_PER_BATCH)

    def _add(self, account: str, tokens: float) -> float:
        now = time.monotonic()
        held, since = self._buckets.pop(account, (self._burst, now))
        held = min(held + (now - since) * self._per_s + tokens, self._burst)
        if len(self._buckets) >= MAX_ACCOUNTS:
            del self._buckets[next(iter(self._buckets))]
        self._buckets[account] = held, now
        return held


class Guard:
    def __init__(self, app: ASGIApp, registry: NetworkRegistry, throttle: Throttle) -> None:
        self._app, self._keys, self._throttle = app, registry.keys, throttle
        self._hosts = {"localhost", *(it.lower() for it in registry.options.allowed_hosts)}
        self._held_bytes = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, status = time.perf_counter(), HTTPStatus.INTERNAL_SERVER_ERROR.value

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                is_docs = scope["path"] == "/docs"
                headers["Content-Security-Policy"] = DOCS_ASSETS if is_docs else PAGE_ASSETS
                headers["X-Content-Type-Options"] = "nosniff"
                headers["Cache-Control"] = "no-cache"
            await send(message)

        try:
            self._admit(scope)
            limited = self._limited(scope, receive)
        except HTTPException as refusal:
            response = problem(refusal.status_code, refusal.detail, refusal.headers)
            await response(scope, receive, send_with_headers)
        else:
            await self._app(scope, limited, send_with_headers)
        finally:
            self._held_bytes -= scope.get(RECEIVED, 0)
            _count(scope, status, time.perf_counter() - began)

    def _admit(self, scope: Scope) -> None:
        headers, address = Headers(scope=scope), (scope.get("client") or ("",))[0]
        caller: Caller | None = Caller("local", Role.OPERATE)
        if self._keys.are_required:
            scheme, _, token = headers.get("authorization", "").partition(" ")
            key = token.strip() if scheme.lower() == "bearer" else headers.get("x-api-key", "")
            caller = self._keys.caller(key)
        else:
            self._check_local(address, headers)
        # Behind a proxy all addresses are one, so strangers must not use up a key's allowance.
        account = caller.name if caller else f"from {address}"
        scope.setdefault("state", {}).update(caller=caller, account=account)
        if scope["path"] not in ("/healthz", "/readyz"):
            self._throttle.charge(account)
        if (needed := _needed_role(scope["method"], scope["path"])) is None:
            return
        if caller is None:
            detail = "This needs a valid API key. Send it as 'Authorization: Bearer KEY'."
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        if not caller.role.covers(needed):
            detail = f"This needs the role '{needed}', and the key has '{caller.role}'."
            raise HTTPException(403, f"{detail} Use another key.")

    def _limited(self, scope: Scope, receive: Receive) -> Receive:
        limit = MAX_FEED_BYTES if LARGE.fullmatch(scope["path"]) else MAX_OTHER_BYTES
        too_large = HTTPException(413, f"The body is over {limit:,} bytes. Send less at a time.")
        if int(Headers(scope=scope).get("content-length", 0)) > limit:
            raise too_large

        async def counted() -> Message:
            message = await receive()
            self._held_bytes += (more := len(message.get("body", b"")))
            scope[RECEIVED] = count = scope.get(RECEIVED, 0) + more
            if count > limit:
                raise too_large
            if more and count > SMALL_BYTES and self._held_bytes > MAX_HELD_BYTES:
                raise HTTPException(429, "Other large bodies are being read. Send it again.", RETRY)
            return message

        return counted

    def _check_local(self, address: str, headers: Headers) -> None:
        """Host and Origin show a web page that tries to reach us through a local browser."""
        cure = "Add a key with `rampctl keys add`."
        if not _is_loopback(address):
            raise HTTPException(403, f"Without API keys, only loopback is served. {cure}")
        host, origin = headers.get("host", "localhost").lower(), headers.get("origin")
        name = _host_name(f"//{host}")
        if name not in self._hosts and not _is_loopback(name):
            detail = "Without API keys, the Host header must name this machine's loopback."
            raise HTTPException(403, f"{detail} {cure} For a proxy, there is also --allow-host.")
        is_own = origin is None or origin.lower() in (f"http://{host}", f"https://{host}")
        if not is_own and _host_name(str(origin)) not in self._hosts - {"localhost"}:
            raise HTTPException(403, f"Without API keys, other sites' pages are refused. {cure}")


def _needed_role(method: str, path: str) -> Role | None:
    """A route that is not listed needs the highest role."""
    if method in ("GET", "HEAD"):
        return None if OPEN.fullmatch(path) else Role.READ
    return Role.FEED if FEEDING.fullmatch(path) else Role.OPERATE


def _count(scope: Scope, status: int, seconds: float) -> None:
    """Counts a request by its route's pattern, so that callers cannot invent labels."""
    method = scope["method"] if scope["method"] in METHODS else "other"
    route = getattr(scope.get("route"), "path", "other")
    metrics.REQUESTS.labels(method, route, status).inc()
    metrics.REQUEST_SECONDS.labels(method, route).observe(seconds)
    fields = {"method": method, "path": scope["path"], "status": status}
    who = scope.get("state", {}).get("account")
    logger.debug("request", extra=fields | {"who": who, "ms": round(1000 * seconds, 1)})


def _host_name(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _is_loopback(address: str) -> bool:
    try:
        parsed = ipaddress.ip_address(address)
    except ValueError:
        return False
    return (getattr(parsed, "ipv4_mapped", None) or parsed).is_loopback
