"""How the loop gets its plans, without knowing where or how soon they are solved."""

from typing import Protocol

from control_loop.settings import Settings
from direct_control.strategies import STRATEGIES
from motorway.exchange import Plan
from motorway.metanet import Metanet
from optimizer.amoc import Amoc, PlanRequest


def amoc_for(model: Metanet, settings: Settings) -> Amoc:
    return Amoc(model, settings, STRATEGIES[settings.strategy].plans_with_override)


class Planner(Protocol):
    @property
    def is_busy(self) -> bool:
        """Whether a plan has been started, and not yet collected."""

    def submit(self, request: PlanRequest) -> None:
        """Starts a plan."""

    def collect(self) -> Plan | None:
        """A finished plan, once; None if there is none. Raises PlanError if it failed."""


class InlinePlanner:
    """Solves at once, to a count of iterations, so that runs repeat exactly."""

    def __init__(self, model: Metanet, settings: Settings) -> None:
        self._amoc = amoc_for(model, settings)
        self._request: PlanRequest | None = None

    @property
    def is_busy(self) -> bool:
        return self._request is not None

    def submit(self, request: PlanRequest) -> None:
        self._request = request

    def collect(self) -> Plan | None:
        request, self._request = self._request, None
        return None if request is None else self._amoc.plan(request)
