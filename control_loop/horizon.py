"""The rolling horizon (Margonis 4.3.4): when a plan is renewed, and for how long it is trusted."""

from collections.abc import Callable
from datetime import datetime, timedelta

from control_loop.planning import Planner
from control_loop.settings import Settings
from motorway.exchange import Estimate, Forecast, Plan
from optimizer.amoc import PlanError, PlanRequest, check_plan, warm_start

TRUSTED_RENEWALS = 3  # a plan outlives two failed renewals, but not a third
RETRY = timedelta(minutes=1)
CLOCK_SLACK = timedelta(seconds=1)


class RollingHorizon:
    def __init__(self, planner: Planner, settings: Settings) -> None:
        self._planner = planner
        self._renewal = timedelta(minutes=settings.renew_min)
        self._plan: Plan | None = None
        self._requested: datetime | None = None
        self.failure: str | None = None

    def renew_now(self) -> None:
        self._requested = None

    def advance(self, estimate: Estimate, forecast: Callable[[], Forecast]) -> None:
        self.collect()
        if self._is_due(estimate.time):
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

    def _is_due(self, time: datetime) -> bool:
        if self._requested is None or time < self._requested:
            return True
        wait = min(RETRY, self._renewal) if self.failure else self._renewal
        return time - self._requested >= wait - CLOCK_SLACK
