"""The planner that a network's control loop is given. Its plans queue for the shared solvers."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress

from control_loop.settings import Settings
from motorway.exchange import Plan
from motorway.files.network import Network
from motorway.runtime.compiled import c_compiler
from optimizer.amoc import PlanRequest
from optimizer.search import PlanError
from service.solving.need import need
from service.solving.plan_queue import PlanJob
from service.solving.solver import Solvers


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
        self._job = PlanJob(*self._problem, request, need(request, self._last))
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
