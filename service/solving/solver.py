"""Starts the optimiser's processes, gives them work, and replaces one that fails."""

import contextlib
import logging
import math
import multiprocessing
import threading
import time
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from control_loop.settings import Settings
from motorway.exchange import Plan
from motorway.files.network import Network
from motorway.runtime.processes import usable_cores
from optimizer.amoc import PlanRequest
from optimizer.search import PlanError, check_plan
from service import metrics
from service.solving.plan_queue import PlanJob, PlanQueue
from service.solving.process import answer_requests

logger = logging.getLogger(__name__)

HUNG_AFTER_S = 10.0  # beyond the deadline
PREPARATION_S = 180.0  # to start, and to compile a large road
NICENESS = 10  # answers come first, unless they wait for the plan


class Solver:
    """One process, and the thread that talks to it. After any failure, the process is replaced."""

    def __init__(self, lockstep: bool) -> None:
        self.lockstep = lockstep
        self._link: tuple[BaseProcess, Connection] | None = None
        self._prepared: dict[str, tuple[Network, Settings]] = {}
        self._is_closed = False

    def work_through(self, queue: PlanQueue) -> None:
        while job := queue.take(set(self._prepared)):
            try:
                job.outcome.set_result(self._outcome(job))
            except Exception as error:
                job.outcome.set_exception(error)

    def _outcome(self, job: PlanJob) -> Plan | None:
        if job.request is None:
            self.prepare(job.network, job.settings)
            return None
        metrics.PLAN_WAIT_SECONDS.observe(time.monotonic() - job.arrived)
        return self.solve(job.network, job.settings, job.request)

    def prepare(self, network: Network, settings: Settings) -> None:
        if self._link and not self._link[0].is_alive():
            self._replace("it died while idle")
        if self._prepared.get(network.name) != (network, settings):
            self._call(PREPARATION_S, "prepare", network.name, network, settings)
            self._prepared[network.name] = network, settings

    def solve(self, network: Network, settings: Settings, request: PlanRequest) -> Plan:
        # In lockstep the solver counts iterations, and a second try keeps the run repeatable.
        deadline_s = math.inf if self.lockstep else settings.deadline_s
        timeout_s = settings.deadline_s + (PREPARATION_S if self.lockstep else HUNG_AFTER_S)
        if self.lockstep:
            with contextlib.suppress(PlanError):
                return self._solve(network, settings, request, deadline_s, timeout_s)
        return self._solve(network, settings, request, deadline_s, timeout_s)

    def close(self) -> None:
        self._is_closed = True
        if link := self._link:
            link[0].kill()

    def _solve(
        self,
        network: Network,
        settings: Settings,
        request: PlanRequest,
        deadline_s: float,
        timeout_s: float,
    ) -> Plan:
        self.prepare(network, settings)
        began = time.monotonic()
        with metrics.PLANS_IN_PROGRESS.track_inprogress():
            plan: Plan = self._call(timeout_s, "solve", network.name, request, deadline_s)
        metrics.PLAN_SECONDS.labels(network.name).observe(time.monotonic() - began)
        return plan

    def _call(self, timeout_s: float, *message: object) -> Any:
        if self._is_closed:
            raise PlanError("the service is stopping")
        process, connection = self._link = self._link or self._started()
        # Killing a hung process also ends our wait for it, in sending as in receiving.
        watchdog = threading.Timer(timeout_s, process.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            connection.send(message)
            if isinstance(answer := connection.recv(), PlanError):
                raise answer
            if answer is not None:
                check_plan(answer)
        except (EOFError, OSError, PlanError) as error:
            cause = str(error) if isinstance(error, PlanError) else "the optimiser died or hung"
            self._replace(cause)
            raise PlanError(f"{cause}, so it is being replaced") from None
        finally:
            watchdog.cancel()
        return answer

    def _started(self) -> tuple[BaseProcess, Connection]:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        arguments = theirs, 0 if self.lockstep else NICENESS
        process = context.Process(target=answer_requests, args=arguments, daemon=True)
        try:
            process.start()
        except OSError as error:
            raise PlanError(f"the optimiser cannot start: {error.strerror}") from None
        finally:
            theirs.close()
        return process, ours

    def _replace(self, cause: str) -> None:
        if link := self._link:
            link[0].kill()
            link[0].join()
            link[1].close()
        self._link, self._prepared = None, {}
        if not self._is_closed:
            logger.error("optimiser replaced", extra={"cause": cause})
            metrics.OPTIMISER_REPLACEMENTS.inc()


class Solvers:
    """One core is left for the answers. A process starts only when it first has work."""

    def __init__(self, lockstep: bool) -> None:
        self.lockstep, self.queue = lockstep, PlanQueue()
        self.each = [Solver(lockstep) for _ in range(max(1, usable_cores() - (not lockstep)))]
        for solver in self.each:
            threading.Thread(None, solver.work_through, "solver", [self.queue], daemon=True).start()

    def close(self) -> None:
        self.queue.close()
        for solver in self.each:
            solver.close()
