"""Spreads calls over local processes, and makes a lost worker's calls again."""

import multiprocessing
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from motorway.errors import InputError
from motorway.runtime.processes import end_with_parent, usable_cores

FRUITLESS_TRIES = 3  # of a pool, whose workers all end when one dies

Key = TypeVar("Key")
Task = TypeVar("Task")
Result = TypeVar("Result")


def in_processes(
    work: Callable[[Task], Result], tasks: Mapping[Key, Task], workers: int | None
) -> Generator[tuple[Key, Result], None, None]:
    """Each result as it comes. Closing the generator ends the workers at once."""
    due, fruitless = dict(tasks), 0
    while due:
        count = min(workers or usable_cores(), len(due))
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), end_with_parent)
        try:
            keys = {pool.submit(work, task): key for key, task in due.items()}
            for future in as_completed(keys):
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield keys[future], future.result()
                    del due[keys[future]]
                    fruitless = 0
        except BrokenProcessPool:
            pass
        finally:
            # Before Python 3.14 there is no public way to end a worker that is busy.
            for process in list((pool._processes or {}).values()):
                process.kill()
            pool.shutdown(cancel_futures=True)
        if (fruitless := fruitless + bool(due)) > FRUITLESS_TRIES:
            raise InputError(
                "the workers keep dying, perhaps for want of memory. Give fewer --workers."
            )
