"""The rolling horizon (Margonis 4.3.4): when a plan is renewed, and for how long it is trusted."""

import math
from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np

from control_loop.planning import Planner
from control_loop.settings import Settings
from motorway.exchange import Estimate, Forecast, Plan
from motorway.road import Road
from optimizer.amoc import PlanError, PlanRequest, check_plan, warm_start

TRUSTED_RENEWALS = 3  # a plan outlives two failed renewals, but not a third
RETRY = timedelta(minutes=1)
EARLY_RENEWAL = timedelta(minutes=3)
CLOCK_SLACK = timedelta(seconds=1)


class RollingHorizon:
    def __init__(
        self, road: Road, planner: Planner, settings: Settings, rates_are_applied: bool
    ) -> None:
        self._planner, self._lane_km = planner, road.lanes * road.length_km
        # Traffic that cannot follow a plan always departs from it.
        self._departure_veh = settings.departure_veh if rates_are_applied else math.inf
        self._renewal = timedelta(minutes=settings.renew_min)
        self._plan: Plan | None = None
        self._requested: datetime | None = None
        self.failure: str | None = None

    def renew_now(self) -> None:
        self._requested = None

    def advance(self, estimate: Estimate, forecast: Callable[[], Forecast]) -> None:
        self.collect()
        if self._is_due(estimate):
            outlook = forecast()
            start = warm_start(self._plan, outlook) if self._plan else None
            request = PlanRequest(estimate.state, estimate.parameters, outlook, start)
            if self._planner.submit(request):
                self._requested = estimate.time
                self.collect()

    def collect(self) -> None:
        try:
            if plan := self._planner.collect():
                check_plan(plan)
                self._plan, self.failure = plan, None
        except PlanError as error:
            self.failure = str(error)

    def plan_at(self, time: datetime) -> Plan | None:
        plan = self._plan
        if plan and plan.start <= time < min(
            plan.end, plan.start + TRUSTED_RENEWALS * self._renewal
        ):
            return plan
        return None

    def _is_due(self, estimate: Estimate) -> bool:
        if self._requested is None or estimate.time < self._requested:
            return True
        age = estimate.time - self._requested + CLOCK_SLACK
        if self.failure and age >= RETRY:
            return True
        return age >= self._renewal or (age >= EARLY_RENEWAL and self._has_departed(estimate))

    def _has_departed(self, estimate: Estimate) -> bool:
        """Whether a segment or a queue holds many more or fewer vehicles than planned."""
        if (plan := self.plan_at(estimate.time)) is None:
            return False
        planned, now = plan.trajectory.during, plan.steps_between(estimate.time, 0).start
        on_road = (estimate.state.density - planned.density[now]) * self._lane_km
        in_queues = estimate.state.queue_veh - planned.queue_veh[now]
        return bool(np.abs(np.concatenate([on_road, in_queues])).max() > self._departure_veh)
