"""A token bucket for each caller."""

import time

from starlette.exceptions import HTTPException

BURST_S = 3.0
MAX_ACCOUNTS = 10_000
# A new batch pays for itself and a few reads, so that a simulator may go as fast as we answer.
REQUESTS_PER_BATCH = 6


class Throttle:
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
