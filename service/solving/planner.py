"""The planner that a network's control loop is given. Its plans queue for the shared solvers."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from datetime import timedelta

import numpy as np

from control_loop.settings import Settings
from motorway.exchange import Plan
from motorway.files.network import Network
from motorway.physics.traffic_model import NO_LIMIT_VPH
from motorway.runtime.compiled import c_compiler
from motorway.units import Mask
from optimizer.amoc import PlanRequest
from optimizer.search import PlanError
from service.solving.plan_queue import PlanJob
from service.solving.solver import Solvers

QUIET_LOAD = 0.5  # of the critical density
LONG_QUEUE_VEH = 20.0
OUTDATED = timedelta(minutes=20)


class ProcessPlanner:
    """In lockstep `collect` waits. Otherwise `on_done` says when to collect."""

    def __init__(
        self, solvers: Solvers, network: Network, settings: Settings, on_done: Callable[[], None]
    ) -> None:
        self._solvers, self._problem, self._on_done = solvers, (network, settings), on_done
        self._job: PlanJob | None = None
        self._last: PlanRequest | None = None  # that gave a plan
        self._is_paused = False

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The loop then starts no plan."""
        self._is_paused = True
        try:
            yield
        finally:
            self._is_paused = False

    def prepare(self) -> None:
        if self._job is None:
            self._solvers.queue.put(job := PlanJob(*self._problem))
            if self._solvers.lockstep and c_compiler():  # or the first answer would wait for it
                with suppress(CancelledError, PlanError):
                    job.outcome.result()

    @property
    def is_busy(self) -> bool:
        """Not while its job still waits: the loop then asks again, with its latest estimate."""
        job = self._job
        return self._is_paused or (
            job is not None and (job.outcome.running() or job.outcome.done())
        )

    def submit(self, request: PlanRequest) -> None:
        self._job = PlanJob(*self._problem, request, urgency(request, self._last))
        if not self._solvers.lockstep:
            self._job.outcome.add_done_callback(lambda it: it.cancelled() or self._on_done())
        self._solvers.queue.put(self._job)

    def collect(self) -> Plan | None:
        if self._job is None or not (self._job.outcome.done() or self._solvers.lockstep):
            return None
        job, self._job = self._job, None
        try:
            plan = job.outcome.result()
        except CancelledError:
            raise PlanError("the service is stopping") from None
        self._last = job.request
        return plan


def urgency(request: PlanRequest, last: PlanRequest | None) -> float:
    """How much a network needs the plan that it asks for.

    It runs from 0 for a quiet road to 1 for a full one without a fitting plan.
    `last` is what the plan in force was solved for.
    """
    load = (request.state.density / request.parameters.critical_density_veh_km_lane).max()
    crowding = max(
        (load - QUIET_LOAD) / (1 - QUIET_LOAD), request.state.queue_veh.max() / LONG_QUEUE_VEH
    )
    if last is None or (_is_blocked(request) != _is_blocked(last)).any():
        staleness = 1.0
    else:
        staleness = min(abs(request.forecast.start - last.forecast.start) / OUTDATED, 1)
    return float(np.nan_to_num(np.clip(crowding, 0, 1))) * (1 + staleness) / 2


def _is_blocked(request: PlanRequest) -> Mask:
    """Per segment, by an incident."""
    return np.atleast_2d(request.forecast.disturbance.flow_limit_vph)[0] < NO_LIMIT_VPH
