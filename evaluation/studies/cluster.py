"""Spreads calls over a Dask cluster. Its scheduler hands a lost worker's calls to another."""

import logging
import queue
import time
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from motorway.errors import InputError, missing_extra

logger = logging.getLogger(__name__)

CONNECT_S, LOOK_S, WORKERLESS_S = 10, 1.0, 120

Key = TypeVar("Key")
Task = TypeVar("Task")
Result = TypeVar("Result")


def on_cluster(
    work: Callable[[Task], Result], tasks: Mapping[Key, Task], scheduler: str
) -> Generator[tuple[Key, Result], None, None]:
    """Each result as it comes."""
    try:
        import distributed
    except ImportError:
        raise missing_extra("--scheduler", "dask") from None
    try:
        with distributed.Client(scheduler, timeout=CONNECT_S) as client:
            keys = {client.submit(work, it, pure=False): key for key, it in tasks.items()}
            done: queue.SimpleQueue[Any] = queue.SimpleQueue()
            for future in keys:
                future.add_done_callback(done.put)
            while keys:
                try:
                    future = done.get(timeout=LOOK_S)
                    # Its result is on a worker, and is worked out again if that one is lost.
                    result = future.result(timeout=CONNECT_S * LOOK_S)
                except queue.Empty:
                    _await_worker(client, scheduler)
                except TimeoutError:
                    done.put(future)
                    _await_worker(client, scheduler)
                else:
                    yield keys.pop(future), result
    except InputError:
        raise
    except (OSError, ValueError, CancelledError, distributed.KilledWorker) as error:
        cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        raise InputError(
            f"--scheduler {scheduler}: {cause}. Check that it and its workers are "
            "running, and run this again: the finished runs are kept."
        ) from None


def _await_worker(client: Any, scheduler: str) -> None:
    if client.nthreads():
        return
    logger.warning("%s has no worker. Waiting %g s for one to join.", scheduler, WORKERLESS_S)
    deadline = time.monotonic() + WORKERLESS_S
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise TimeoutError(f"it has had no worker for {WORKERLESS_S:g} s")
        time.sleep(LOOK_S)
