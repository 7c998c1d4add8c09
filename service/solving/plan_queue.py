"""The plans that wait for a solver: the most needed first, and none for ever.

A job's turn is its arrival, put back by up to LONGEST_YIELD_S the less it is needed. So nothing
that arrives that much later can pass it.
"""

import threading
import time
from collections.abc import Collection
from concurrent.futures import Future
from dataclasses import dataclass, field

from control_loop.settings import Settings
from motorway.exchange import Plan
from motorway.files.network import Network
from optimizer.amoc import PlanRequest
from service import metrics

LONGEST_YIELD_S = 300.0


@dataclass(eq=False)
class PlanJob:
    """Without a request, the solver only prepares the network's problem."""

    network: Network
    settings: Settings
    request: PlanRequest | None = None
    urgency: float = 0  # from 0 to 1
    arrived: float = field(default_factory=time.monotonic)
    outcome: Future[Plan | None] = field(default_factory=Future)

    @property
    def turn(self) -> float:
        return self.arrived + (1 - self.urgency) * LONGEST_YIELD_S


class PlanQueue:
    """Holds one job for each network, which all solvers share."""

    def __init__(self) -> None:
        self._jobs: dict[str, PlanJob] = {}
        self._idle: dict[int, Collection[str]] = {}  # by thread, what its solver has prepared
        self._changed, self._is_closed = threading.Condition(), False

    def put(self, job: PlanJob) -> None:
        """It replaces the network's waiting job, and keeps that one's place or a better one."""
        with self._changed:
            if waiting := self._jobs.get(job.network.name):
                job.arrived, job.urgency = waiting.arrived, max(waiting.urgency, job.urgency)
                waiting.outcome.cancel()
            self._jobs[job.network.name] = job
            if self._is_closed:
                job.outcome.cancel()
            self._announce()

    def take(self, prepared: Collection[str] = ()) -> PlanJob | None:
        """Waits for a job. None once the queue is closed."""
        with self._changed:
            while not self._is_closed:
                # Preparing costs time and memory, so an idle solver gets its own networks.
                theirs = {name for own in self._idle.values() for name in own}.difference(prepared)
                if jobs := [job for name, job in self._jobs.items() if name not in theirs]:
                    job = self._jobs.pop(min(jobs, key=lambda it: it.turn).network.name)
                    self._announce()
                    if job.outcome.set_running_or_notify_cancel():
                        return job
                else:
                    self._idle[threading.get_ident()] = prepared
                    self._changed.wait()
                    del self._idle[threading.get_ident()]
        return None

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            for job in self._jobs.values():
                job.outcome.cancel()
            self._jobs = {}
            self._announce()

    def _announce(self) -> None:
        metrics.PLANS_WAITING.set(len(self._jobs))
        self._changed.notify_all()
