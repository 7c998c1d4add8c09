"""The control loop that the service, replay and simulation all drive."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from threadpoolctl import ThreadpoolController

from control_loop.horizon import RollingHorizon
from control_loop.planning import InlinePlanner, Planner
from control_loop.settings import Settings
from direct_control.meters import Meters, Rate
from direct_control.strategies import STRATEGIES
from estimation.estimator import LONGEST_BRIDGED_GAP_S, Estimator
from estimation.screening import Measurements
from motorway.errors import InputError
from motorway.exchange import Estimate, Forecast, Plan
from motorway.incidents import Incident
from motorway.metanet import Metanet
from motorway.readings import MAX_INTERVAL_S, MIN_INTERVAL_S, Batch
from motorway.road import Road
from motorway.simulator import Simulator
from motorway.units import Array

VALID_INTERVALS = 2  # rates outlast one lost batch


class LateBatchError(InputError):
    """A batch older than the last one."""


@dataclass(frozen=True)
class Decision:
    """Times carry the network's offset."""

    time: datetime
    valid_until: datetime
    rates: tuple[Rate, ...]
    warnings: tuple[str, ...]


class ControlLoop:
    """`rates_are_applied` is False for recorded traffic, which cannot react to the rates."""

    def __init__(
        self,
        road: Road,
        settings: Settings | None = None,
        *,
        history: Iterable[Batch] = (),
        rates_are_applied: bool = True,
        planner: Planner | None = None,
    ) -> None:
        self.road, self.settings = road, settings or Settings()
        self.simulator = Simulator(Metanet(road))
        self.estimator = Estimator(self.simulator, self.settings)
        self.estimator.remember(history)
        strategy = STRATEGIES[self.settings.strategy]
        self._meters = Meters(road, strategy, self.settings)
        self._horizon: RollingHorizon | None = None
        self.needs_plans = strategy.needs_plan and len(road.metered) > 0
        if self.needs_plans:
            planner = planner or InlinePlanner(self.simulator.model, self.settings)
            self._horizon = RollingHorizon(road, planner, self.settings, rates_are_applied)
        self._rates_are_applied = rates_are_applied
        self._incidents: tuple[Incident, ...] = ()
        self._clock_is_confirmed = False
        self._threads = ThreadpoolController()
        self.decision: Decision | None = None
        self.measurements: Measurements | None = None

    def step(self, batch: Batch) -> Decision:
        """The rates after a batch. A batch with the last one's time gets the same answer."""
        if batch.time.tzinfo is None:
            raise InputError(f"time {batch.time.isoformat()} has no offset. Add one, like +01:00.")
        if not MIN_INTERVAL_S <= batch.interval_s <= MAX_INTERVAL_S:
            raise InputError(f"interval_s must be from {MIN_INTERVAL_S} to {MAX_INTERVAL_S}.")
        if self.decision and self._is_repeat(batch.time, self.decision):
            return self.decision
        commanded_vph = self.rates_vph() if self._rates_are_applied else None
        # The filter's matrices are small: more threads only slow it, and change its rounding.
        with self._threads.limit(limits=1, user_api="blas"):
            estimate, measured = self.estimator.update(batch, commanded_vph, self._incidents)
        warnings = list(measured.warnings)
        if measured.is_empty():
            warnings.append("No usable readings, so the rates rest on the model alone")
        if self._horizon:
            self._horizon.advance(estimate, lambda: self.forecast(estimate))
            if self._horizon.failure:
                warnings.append(f"The last plan was rejected: {self._horizon.failure}")
        plan = self._horizon.plan_at(estimate.time) if self._horizon else None
        valid_until = estimate.time + timedelta(seconds=VALID_INTERVALS * batch.interval_s)
        zone = self.road.network.zone
        self.measurements = measured
        self.decision = Decision(
            estimate.time.astimezone(zone),
            valid_until.astimezone(zone),
            self._meters.decide(estimate, plan, batch.interval_s),
            tuple(warnings),
        )
        return self.decision

    def set_incidents(self, incidents: Sequence[Incident]) -> None:
        """The incidents that stand now. A change renews the plan with the next batch."""
        if tuple(incidents) != self._incidents and self._horizon:
            self._horizon.renew_now()
        self._incidents = tuple(incidents)

    def rates_vph(self) -> Array:
        """The rate in force at every origin, metered or not."""
        rates_vph = self.road.origin_capacity_vph.copy()
        if self.decision:
            rates_vph[self.road.metered] = [rate.rate_vph for rate in self.decision.rates]
        return rates_vph

    def forecast(self, estimate: Estimate) -> Forecast:
        return self.estimator.forecast(estimate, self.settings.horizon_min)

    def plan(self) -> Plan | None:
        """The plan that the next rates will follow, unless a newer one comes first."""
        if self._horizon is None or self.estimator.estimate is None:
            return None
        self._horizon.collect()
        return self._horizon.plan_at(self.estimator.estimate.time)

    def _is_repeat(self, time: datetime, last: Decision) -> bool:
        """Refuses a late batch, unless the last time stood alone and so may be the wild one."""
        ahead_s = (time.astimezone(UTC) - last.time.astimezone(UTC)).total_seconds()
        is_jump = abs(ahead_s) > LONGEST_BRIDGED_GAP_S
        if ahead_s < 0 and (self._clock_is_confirmed or not is_jump):
            raise LateBatchError(
                f"time {time.isoformat()} is before the last batch, {last.time.isoformat()}. "
                "Send batches in order."
            )
        if ahead_s != 0:
            self._clock_is_confirmed = not is_jump
        return ahead_s == 0
