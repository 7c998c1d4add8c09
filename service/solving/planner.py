"""The planner that a network's control loop is given. Its plans queue for a shared solver."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future

from control_loop.settings import Settings
from motorway.exchange import Plan
from motorway.files.network import Network
from optimizer.amoc import PlanRequest
from optimizer.search import PlanError
from service.solving.solver import Solver


class ProcessPlanner:
    """In lockstep `collect` waits. Otherwise `on_done` says when to collect."""

    def __init__(
        self, solver: Solver, network: Network, settings: Settings, on_done: Callable[[], None]
    ) -> None:
        self._solver, self._problem, self._on_done = solver, (network, settings), on_done
        self._job: Future[Plan] | None = None

    def prepare(self) -> None:
        self._solver.thread.submit(self._solver.prepare, *self._problem)

    @property
    def is_busy(self) -> bool:
        return self._job is not None

    def submit(self, request: PlanRequest) -> None:
        self._job = self._solver.thread.submit(self._solver.solve, *self._problem, request)
        if not self._solver.lockstep:
            self._job.add_done_callback(lambda _: self._on_done())

    def collect(self) -> Plan | None:
        if self._job is None or not (self._job.done() or self._solver.lockstep):
            return None
        job, self._job = self._job, None
        try:
            return job.result()
        except CancelledError:
            raise PlanError("the service is stopping") from None
