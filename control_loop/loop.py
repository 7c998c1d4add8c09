"""The control loop that the service, replay and simulation all drive."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
from threadpoolctl import ThreadpoolController

from control_loop.clock import Arrival, Clock
from control_loop.horizon import RollingHorizon
from control_loop.orders import Orders
from control_loop.planning import InlinePlanner, Planner, scope_of
from control_loop.settings import Settings
from direct_control.meters import Meters
from direct_control.rates import Cause, Level, Rate, SpeedLimit
from estimation.estimator import Estimator
from estimation.health.value_checks import Measurements
from motorway.errors import InputError, suggestion
from motorway.exchange import Commands, Estimate, Forecast, Plan
from motorway.layout.road import Road
from motorway.physics.equations import model_of
from motorway.physics.incidents import Incident
from motorway.physics.simulator import Simulator
from motorway.plumbing.stored_state import Stateful, Verbatim, plain, restored, storable, stored
from motorway.readings import MAX_INTERVAL_S, MIN_INTERVAL_S, Batch
from motorway.units import Array
from motorway.vectors import NO_SPEED_LIMIT_KMH

VALID_INTERVALS = 2  # rates outlast one lost batch
MAX_RAMP_WARNINGS = 10


@storable("Decision", "time valid_until rates warnings level shadow speed_limits")
@dataclass(frozen=True)
class Decision:
    """Times carry the network's offset. `level` is the highest that any ramp has."""

    time: datetime
    valid_until: datetime
    rates: tuple[Rate, ...]
    warnings: tuple[str, ...]
    level: Level
    shadow: bool
    speed_limits: tuple[SpeedLimit, ...]


@dataclass(frozen=True)
class Situation:
    """What layer 1 has made of a batch. Ask for the forecast before it sees the next."""

    estimate: Estimate
    interval_s: float
    orders: Orders  # with the incidents that the detectors show
    forecast: Callable[[], Forecast]
    warnings: tuple[str, ...]


class ControlLoop(Stateful):
    """`rates_are_applied` is False for recorded traffic, which cannot react to the rates."""

    remembered = stored(
        clock="clock",
        decision="decision",
        measurements="measurements",
        estimator="estimator",
        horizon="horizon",
        meters="meters",
    )
    bulky = stored(before_jump="_before_jump")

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
        self.simulator = Simulator(model_of(road))
        self.estimator = Estimator(self.simulator, self.settings)
        self.estimator.remember(history)
        assignments = self.settings.assignments(road)
        self.meters, self.needs_plans = Meters(road, assignments), scope_of(assignments) is not None
        self._main_level = assignments[0].kind.level if road.sign_segments else Level.OFF
        if self.needs_plans and planner is None:
            planner = InlinePlanner(road, self.settings)
        self.horizon = RollingHorizon(road, planner if self.needs_plans else None, self.settings)
        self.orders, self.clock = Orders(shadow=not rates_are_applied), Clock()
        self.decision: Decision | None = None
        self.measurements: Measurements | None = None
        self._before_jump: Verbatim | None = None
        self._threads = ThreadpoolController()

    def step(self, batch: Batch, arrival: Arrival | None = None) -> Decision:
        """The rates after a batch. A batch with the last one's time gets the same answer.

        A caller that had to ask `clock.judge` beforehand passes its verdict as `arrival`.
        """
        if batch.time.tzinfo is None:
            raise InputError(f"time {batch.time.isoformat()} has no offset. Add one, like +01:00.")
        if not MIN_INTERVAL_S <= batch.interval_s <= MAX_INTERVAL_S:
            raise InputError(f"interval_s must be from {MIN_INTERVAL_S} to {MAX_INTERVAL_S}.")
        arrival = arrival or self.clock.judge(batch)
        if arrival == Arrival.RETURN:
            self._undo_jump()
            arrival = self.clock.judge(batch)
        if arrival == Arrival.REPEAT and self.decision:
            return self.decision
        return self.decide(self.observe(batch, arrival))

    def observe(self, batch: Batch, arrival: Arrival) -> Situation:
        """The first half of `step`: layer 1. In shadow it does not depend on the second."""
        self._move_clock(batch.time.astimezone(UTC), arrival)
        orders = self.orders.standing_at(batch.time)
        in_force_vph, warnings = self._rates_in_force(batch)
        # The filter's matrices are small: more threads only slow it, and change its rounding.
        with self._threads.limit(limits=1, user_api="blas"):
            estimate, measured = self.estimator.update(
                batch,
                Commands(in_force_vph, self.speed_limits_kmh()),
                orders.incidents,
                orders.failed_detectors,
                orders.closed_ramps,
            )
        self.measurements = measured
        if not self.clock.is_on_trial:
            self.estimator.history.add(measured)
        warnings += [*measured.warnings, *map(str, self.estimator.incidents.found)]
        if measured.is_empty():
            warnings.append("No usable readings in this batch")
        orders = replace(self.orders, incidents=self.incidents_at(estimate.time))
        forecast = partial(self.forecast, estimate)
        return Situation(estimate, batch.interval_s, orders, forecast, tuple(warnings))

    def decide(self, situation: Situation) -> Decision:
        """The second half: a new plan if one is due, and the rates."""
        estimate, interval_s = situation.estimate, situation.interval_s
        warnings = list(situation.warnings)
        self.horizon.advance(estimate, situation.orders, situation.forecast)
        if self.horizon.failure:
            warnings.append(f"The last plan was rejected: {self.horizon.failure}")
        plan = self.horizon.plan_at(estimate.time)
        warnings += self.meters.decide(estimate, plan, interval_s, self.estimator.usual)
        valid_for = timedelta(seconds=VALID_INTERVALS * interval_s)
        self.decision = self._decision(estimate.time, valid_for, warnings)
        return self.decision

    def decision_now(
        self, elapsed_s: float = 0, silent_after_s: float = math.inf
    ) -> Decision | None:
        """The last decision under the orders of now, or fallback rates. It changes nothing."""
        if (last := self.decision) is None or self.clock.time is None:
            return None
        valid_for = last.valid_until.astimezone(UTC) - self.clock.time
        if elapsed_s <= silent_after_s:
            return replace(self._decision(self.clock.time, valid_for, []), warnings=last.warnings)
        now = self.clock.time + timedelta(seconds=math.floor(elapsed_s))
        warning = f"The feed has been silent for {elapsed_s:.0f} s"
        return self._decision(now, valid_for, [warning], elapsed_s - silent_after_s)

    def set_incidents(self, incidents: Sequence[Incident]) -> None:
        self.orders = replace(self.orders, incidents=tuple(incidents))

    def replan(self) -> None:
        """Starts a plan if one is due, as it is when the incidents have changed."""
        if estimate := self.estimator.estimate:
            orders = replace(self.orders, incidents=self.incidents_at(estimate.time))
            self.horizon.advance(estimate, orders, lambda: self.forecast(estimate))

    def forget_plans(self) -> None:
        """For state that was made with another network or other settings."""
        self.horizon.forget()
        self._before_jump = None

    def rates_vph(self) -> Array:
        """The rate that was last given to every origin, metered or not."""
        given = {it.ramp: it.rate_vph for it in self.decision.rates} if self.decision else {}
        return np.array([given.get(it.id, it.capacity_vph) for it in self.road.network.origins])

    def speed_limits_kmh(self) -> Array:
        """What each sign is taken to show. In shadow, none shows our limit."""
        shown_kmh = self.meters.signs.shown_kmh()
        return np.full_like(shown_kmh, NO_SPEED_LIMIT_KMH) if self.orders.shadow else shown_kmh

    def forecast(self, estimate: Estimate) -> Forecast:
        incidents = self.incidents_at(estimate.time)
        return self.estimator.forecast(estimate, self.settings.horizon_min, incidents)

    def incidents_at(self, time: datetime) -> tuple[Incident, ...]:
        """Those that operators have reported, and those that the detectors show."""
        found = (it.incident for it in self.estimator.incidents.found)
        return (*self.orders.standing_at(time).incidents, *found)

    def plan(self) -> Plan | None:
        """The plan that the next rates will follow, unless a newer one comes first."""
        if self.estimator.estimate is None:
            return None
        self.horizon.collect()
        return self.horizon.plan_at(self.estimator.estimate.time)

    def _move_clock(self, time: datetime, arrival: Arrival) -> None:
        if self.clock.is_on_trial:  # and now confirmed
            self.clock, self._before_jump = self.clock.confirmed(), None
            if self.measurements:
                self.estimator.history.add(self.measurements)
        if arrival == Arrival.JUMP:
            self._before_jump = Verbatim(plain(self))
        self.clock = self.clock.moved_to(time, arrival)

    def _undo_jump(self) -> None:
        if self._before_jump:
            restored(self._before_jump.data, self)
        else:  # the road has been changed since
            self.clock = self.clock.before_jump()

    def _rates_in_force(self, batch: Batch) -> tuple[Array, list[str]]:
        """Per origin, over the batch's interval; NaN is unknown. The meters go on from them."""
        rates_vph, ids, warnings = self.rates_vph(), self.road.origin_ids, []
        given = self.decision.rates if self.decision else ()
        overridden = {it.ramp for it in given if it.cause == Cause.OPERATOR}
        if self.orders.shadow:
            rates_vph[:] = np.nan
        for ramp, rate_vph in batch.applied_vph.items():
            if ramp not in self.meters.by_ramp:
                hint = suggestion(ramp, self.meters.by_ramp)
                warnings.append(f"'{ramp}' is no meter, so its applied rate is ignored. {hint}")
            elif rate_vph is not None and not rate_vph >= 0:
                warnings.append(f"{ramp}: the applied rate is not 0 or more, so it is set aside")
            else:
                capacity_vph = self.road.origin_capacity_vph[ids.index(ramp)]
                applied_vph = capacity_vph if rate_vph is None else min(rate_vph, capacity_vph)
                rates_vph[ids.index(ramp)] = applied_vph
            if len(warnings) >= MAX_RAMP_WARNINGS:
                break
        if not self.orders.shadow:
            for n in self.road.metered:
                self.meters.by_ramp[ids[n]].follow(float(rates_vph[n]), ids[n] in overridden)
        return rates_vph, warnings

    def _decision(
        self, time: datetime, valid_for: timedelta, warnings: list[str], silent_s: float = 0
    ) -> Decision:
        rates = self.meters.rates(time, self.orders.standing_at(time).overrides, silent_s)
        limits_veh = self.road.max_queue_veh[self.road.metered]
        for rate, limit_veh in zip(rates, limits_veh, strict=True):
            if rate.cause == Cause.OPERATOR and rate.metering and rate.queue_veh > limit_veh:
                warnings.append(f"{rate.ramp}: under the operator's rate, the queue is too long")
        levels, zone = {rate.level for rate in rates}, self.road.network.zone
        return Decision(
            time.astimezone(zone),
            (time + valid_for).astimezone(zone),
            rates,
            tuple(warnings),
            next((it for it in Level if it in levels), self._main_level),
            self.orders.shadow,
            self.meters.signs.limits(is_silent=silent_s > 0),
        )
