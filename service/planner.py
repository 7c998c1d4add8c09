"""Solves plans in another process, so that the optimiser never delays an answer."""

import contextlib
import logging
import math
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing.connection import wait

from control_loop.planning import amoc_for
from control_loop.settings import Settings
from motorway.exchange import Plan
from motorway.metanet import Metanet
from motorway.network import Network
from motorway.road import Road
from optimizer.amoc import Amoc, PlanError, PlanRequest

logger = logging.getLogger(__name__)

# Beyond its deadline, a worker may need this long to start and to compile the model.
HUNG_AFTER_S = 120.0
WORKER_NICENESS = 5  # answers come first, unless they wait for the plan

_amoc: Amoc | None = None  # in the worker


def _start_worker(network: Network, settings: Settings, niceness: int) -> None:
    global _amoc
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the service, which then ends us
    with contextlib.suppress(AttributeError, OSError):
        os.nice(niceness)
    logging.getLogger("motorway.compiled").disabled = True  # the service has already said it
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _amoc = amoc_for(Metanet(Road(network)), settings)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)


def _solve(request: PlanRequest, deadline_s: float) -> Plan:
    assert _amoc is not None
    return _amoc.plan(request, deadline_s)


class ProcessPlanner:
    """In lockstep `collect` waits, and the solver counts iterations instead of seconds."""

    def __init__(self, network: Network, settings: Settings, lockstep: bool) -> None:
        self._arguments = network, settings, 0 if lockstep else WORKER_NICENESS
        self._deadline_s, self._lockstep = settings.deadline_s, lockstep
        self._pool: ProcessPoolExecutor | None = None
        self._job: Future[Plan] | None = None
        self._hung_at = math.inf

    def start(self) -> ProcessPoolExecutor:
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(1, context, _start_worker, self._arguments)
            self._pool.submit(os.getpid)  # any job starts the worker
        return self._pool

    def submit(self, request: PlanRequest) -> bool:
        if self._job is not None:
            return False
        deadline_s = math.inf if self._lockstep else self._deadline_s
        try:
            self._job = self.start().submit(_solve, request, deadline_s)
        except RuntimeError:  # the worker died while idle
            self.close()
            self._job = self.start().submit(_solve, request, deadline_s)
        self._hung_at = time.monotonic() + self._deadline_s + HUNG_AFTER_S
        return True

    def collect(self) -> Plan | None:
        job, patience_s = self._job, self._hung_at - time.monotonic()
        if job is None or not (job.done() or self._lockstep or patience_s < 0):
            return None
        self._job = None
        try:
            return job.result(timeout=max(patience_s, 0))
        except PlanError:
            raise
        except Exception as error:
            logger.error("The optimiser failed and is being replaced: %r", error)
            self.close()
            raise PlanError("the optimiser stopped, and is being replaced") from error

    def close(self) -> None:
        if pool := self._pool:
            # Before Python 3.14 there is no public way to end a worker that is busy.
            for process in list(pool._processes.values()):
                process.kill()
            pool.shutdown(cancel_futures=True)
        self._pool = None
