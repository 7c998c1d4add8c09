"""A client of the HTTP API, as a traffic centre would write it: only the standard library."""

import json
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from http.client import HTTPException
from typing import Any
from urllib.parse import quote, urlsplit

from motorway.errors import InputError
from motorway.readings import Batch

TRY_AGAIN = (429, 502, 503, 504)
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.25, 5.0
CURES = {
    401: "Give a key with the role feed, in RAMPCTL_KEY.",
    403: "Give a key with the role feed; --reset needs operate.",
    409: "To run through the same times again, add --reset.",
}


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """They would hand the key to another address."""

    def redirect_request(self, *_: Any) -> None:
        return None


class Client:
    """A batch may be sent any number of times, so every doubt is settled by sending it again."""

    def __init__(
        self, url: str, network: str, key: str | None, patience_s: float, say: Callable[[str], None]
    ) -> None:
        self._url = f"{checked_url(url, '--url')}/v1/networks/{quote(network, safe='')}"
        self._headers = {"Content-Type": "application/json"}
        if key := (key or "").strip():
            if not (key.isascii() and key.isprintable()):
                raise InputError("RAMPCTL_KEY is no key. Copy it as `rampctl keys add` printed it.")
            self._headers["Authorization"] = f"Bearer {key}"
        self._patience_s, self._say = patience_s, say
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), _NoRedirects)
        self.resent = 0

    def reset(self) -> None:
        self._call("reset", {})

    def send(self, batch: Batch) -> dict[str, Any]:
        """Returns the rates for the next interval."""
        answer = _object(self._call("measurements", batch_json(batch)))
        if "rates" not in answer:
            raise InputError(f"{self._url}: the answer holds no rates. Is this rampctl's address?")
        return answer

    def incidents(self) -> list[dict[str, Any]]:
        return json.loads(self._call("incidents"))

    def _call(self, route: str, body: object = None) -> bytes:
        """A POST, or without a body a GET."""
        url, content = f"{self._url}/{route}", None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(url, content, self._headers)
        deadline, pause_s = time.monotonic() + self._patience_s, FIRST_PAUSE_S
        while True:
            try:
                with self._opener.open(request, timeout=self._patience_s / 2) as response:
                    return response.read()
            except urllib.error.HTTPError as error:
                with error:
                    problem = f"{error.code}: {_object(error.read()).get('detail', error.reason)}"
                if error.code not in TRY_AGAIN:
                    raise InputError(f"{url}: {problem} {CURES.get(error.code, '')}") from None
            except (OSError, HTTPException) as error:  # the batch may or may not have been used
                problem = f"no answer ({getattr(error, 'reason', error)})."
            if time.monotonic() + pause_s > deadline:
                raise InputError(
                    f"{url}: {problem} Start `rampctl serve`, check --url, or raise --patience-s."
                )
            if pause_s == FIRST_PAUSE_S:
                self._say(f"{url}: {problem} Sending it again.")
            self.resent += 1
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)


def checked_url(url: str, flag: str) -> str:
    """Without a slash at its end."""
    try:
        parts = urlsplit(url)
        is_http = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_http = False
    if not is_http or not (url.isascii() and url.isprintable()) or " " in url:
        raise InputError(f"{flag} {url}: write the service's address, like http://host:8000.")
    return url.rstrip("/")


def batch_json(batch: Batch) -> dict[str, Any]:
    return {
        "time": batch.time.isoformat(),
        "interval_s": batch.interval_s,
        "readings": [
            {name: value for name, value in it._asdict().items() if value is not None}
            for it in batch.readings
        ],
        "applied": [
            {"ramp": ramp, "metering": rate_vph is not None, "rate_vph": rate_vph}
            for ramp, rate_vph in batch.applied_vph.items()
        ],
    }


def _object(content: bytes) -> dict[str, Any]:
    try:
        found = json.loads(content)
    except ValueError:
        return {}
    return found if isinstance(found, dict) else {}
