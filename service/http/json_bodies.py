"""Reads JSON bodies so that none costs much memory or time, and all their text can be stored."""

import json
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute

MAX_VALUES = 400_000  # the largest batch has 270,000
MAX_KEYS = 1000  # of one object. Each unknown one makes an error
LONGEST_TEXT = 10_000  # more than any field keeps
QUICK_BYTES = 100_000  # not worth a thread


class JsonRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_with_care(request: Request) -> Response:
            return await handle(_JsonRequest(request.scope, request.receive))

        return handle_with_care


class _JsonRequest(Request):
    async def json(self) -> Any:
        body = await self.body()
        return _parsed(body) if len(body) < QUICK_BYTES else await run_in_threadpool(_parsed, body)


def _parsed(body: bytes) -> Any:
    # Counted first, since two bytes of JSON can become a hundred in memory.
    if sum(map(body.count, (b",", b"[", b"{"))) > MAX_VALUES:
        raise HTTPException(422, f"body: over {MAX_VALUES:,} values. Send less at a time.")
    return _tidied(json.loads(body.decode(json.detect_encoding(body), "replace")))


def _tidied(value: Any) -> Any:
    """Text that was cut in the middle of a character has no UTF-8, so that half becomes '?'."""
    if isinstance(value, str):
        return value[:LONGEST_TEXT].encode(errors="replace").decode()
    if isinstance(value, list):
        return [_tidied(it) for it in value]
    if isinstance(value, dict):
        if len(value) > MAX_KEYS:
            raise HTTPException(422, f"body: an object has over {MAX_KEYS:,} keys. Check its form.")
        return {_tidied(key): _tidied(it) for key, it in value.items()}
    return value
