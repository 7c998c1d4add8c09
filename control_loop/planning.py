"""How the loop gets its plans, without knowing where or how soon they are solved."""

from typing import Protocol

from control_loop.settings import Settings
from direct_control.assignment import Assignment
from direct_control.rates import Level
from motorway.exchange import Plan
from motorway.physics.metanet import Metanet
from optimizer.amoc import Amoc, PlanRequest, Scope


def scope_of(assignments: list[Assignment]) -> Scope | None:
    """None if nothing follows a plan."""
    planned = [it for it in assignments if it.kind.level == Level.HIERARCHICAL]
    origins = [origin for it in planned for origin in it.settings_of]
    with_limits = assignments[0] in planned and assignments[0].kind.uses_signs
    if not origins and not with_limits:
        return None
    capacities = {
        origin: lane_vph
        for it in planned
        for origin, own in it.settings_of.items()
        if (lane_vph := getattr(own, "merge_capacity_vph_lane", None))
    }
    with_override = any(it.kind.plans_with_override for it in planned)
    return Scope(with_override, with_limits, origins, capacities)


def amoc_for(model: Metanet, settings: Settings) -> Amoc:
    return Amoc(model, settings, scope_of(settings.assignments(model.road)))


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
