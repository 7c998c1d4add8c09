"""The control loop that the service, replay and simulation all drive."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
from threadpoolctl import ThreadpoolController

from control_loop.clock import Arrival, Clock, Reception
from control_loop.horizon import RollingHorizon
from control_loop.late_readings import OpenIntervals, left_out
from control_loop.orders import Orders
from control_loop.pace import Pace
from control_loop.planning import InlinePlanner, Planner, scope_of
from control_loop.settings import Settings
from direct_control.meters import Meters
from direct_control.rates import Cause, LaneAdvice, Level, Rate, SpeedLimit
from estimation.estimator import LONGEST_BRIDGED_GAP_S, Estimator
from estimation.health.value_checks import Measurements
from motorway.errors import InputError, suggestion
from motorway.exchange import Commands, Estimate, Forecast, Plan
from motorway.layout.road import Road
from motorway.physics.equations import model_of
from motorway.physics.incidents import Incident
from motorway.physics.simulator import Simulator
from motorway.plumbing.stored_state import Stateful, Verbatim, plain, restored, storable, stored
from motorway.readings import MAX_INTERVAL_S, MIN_INTERVAL_S, Batch, with_offset
from motorway.units import Array
from motorway.vectors import NO_SPEED_LIMIT_KMH

VALID_INTERVALS = 2  # rates outlast one lost batch
MAX_RAMP_WARNINGS = 10


@storable("Decision", "time valid_until rates warnings level shadow speed_limits merge_signs")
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
    merge_signs: tuple[LaneAdvice, ...] = ()


@dataclass(frozen=True)
class Situation:
    """What layer 1 has made of a batch. Ask for the forecast before it sees the next."""

    estimate: Estimate
    interval_s: float
    valid_for: timedelta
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
        intervals="intervals",
        pace="_pace",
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
        self.intervals, self._pace = OpenIntervals(self.estimator, road.network), Pace()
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
        """The rates after a batch. One that opens no new interval gets the last rates again.

        A caller that had to ask `judge` beforehand passes its verdict as `arrival`.
        """
        if batch.time.tzinfo is None:
            raise InputError(f"time {batch.time.isoformat()} has no offset. Add one, like +01:00.")
        if not MIN_INTERVAL_S <= batch.interval_s <= MAX_INTERVAL_S:
            raise InputError(f"interval_s must be from {MIN_INTERVAL_S} to {MAX_INTERVAL_S}.")
        arrival = arrival or self.judge(batch)
        if arrival == Arrival.RETURN:
            self._undo_jump()
            arrival = self.judge(batch)
        if arrival == Arrival.REPEAT and self.decision:
            return self.decision
        if arrival == Arrival.ADDITION and self.decision:
            warnings = self.amend(batch)
            return replace(self.decision, warnings=(*self.decision.warnings, *warnings))
        return self.decide(self.observe(batch, arrival))

    def judge(self, batch: Batch, reception: Reception | None = None) -> Arrival:
        """Raises LateBatchError."""
        assembler = self.intervals.assembler
        if assembler.follows(batch):  # however late, it says nothing of what time it is
            return Arrival.ADDITION
        if reception and assembler.is_of_sections(batch):
            self.clock.refuse_future(batch, reception)
        batch = assembler.paced(batch)
        # A source that lags far behind must not make the leading one's time look wild.
        lag_s = LONGEST_BRIDGED_GAP_S if self.clock.is_on_trial else 0
        if not assembler.opens(batch) and assembler.is_in_time(batch, lag_s):
            # The detectors that made a jump in time may still show that it was wild.
            may_return = self.clock.is_on_trial and batch.time < assembler.intervals[-1].time
            if (not may_return or assembler.is_from_elsewhere(batch)) and assembler.news(batch):
                return Arrival.ADDITION
            if batch.time > assembler.intervals[-1].time:
                return Arrival.REPEAT
        return self.clock.judge(batch, reception)

    def amend(self, batch: Batch) -> list[str]:
        """Revises the estimate with a batch that is an addition. Returns warnings."""
        assembler = self.intervals.assembler
        if (news := self.intervals.awaited(batch)) is None:
            is_known = assembler.is_in_time(batch)
            return left_out(batch, None) if is_known else self.intervals.unused(batch)
        with self._one_thread():
            found = self.intervals.add(news, self.clock.time if self.clock.is_on_trial else None)
        self.measurements = self.intervals.last
        return [*(self.intervals.unused(news) if found is None else found), *left_out(batch, news)]

    def trust(self, detector: str) -> None:
        self.estimator.trust(detector)
        self.intervals.settle()

    def observe(self, batch: Batch, arrival: Arrival) -> Situation:
        """The first half of `step`: layer 1. In shadow it does not depend on the second."""
        last_time, assembler = self.clock.time, self.intervals.assembler
        batch = assembler.paced(batch)
        self._move_clock(batch.time.astimezone(UTC), arrival)
        paced = self._pace.observe(batch, last_time, assembler)
        orders = self.orders.standing_at(batch.time)
        in_force_vph, warnings = self._rates_in_force(batch)
        commands = Commands(in_force_vph, self.speed_limits_kmh())
        with self._one_thread():
            measured, found = self.intervals.advance(batch, commands, orders)
        self.measurements, estimate = measured, self.estimator.estimate
        assert estimate
        if not self.clock.is_on_trial:
            self.estimator.history.add(measured)
        warnings += [*measured.warnings, *map(str, self.estimator.incidents.found)]
        warnings += [it for it in (*found, *paced) if it not in warnings]
        if measured.is_empty() and not assembler.is_of_sections(batch):  # no probe may have passed
            warnings.append("No usable readings in this batch")
        orders = replace(self.orders, incidents=self.incidents_at(estimate.time))
        forecast = partial(self.forecast, estimate)
        valid_for = timedelta(seconds=VALID_INTERVALS * batch.interval_s)
        return Situation(
            estimate, measured.interval_s, valid_for, orders, forecast, tuple(warnings)
        )

    def decide(self, situation: Situation) -> Decision:
        """The second half: a new plan if one is due, and the rates."""
        estimate, interval_s = situation.estimate, situation.interval_s
        warnings = list(situation.warnings)
        self.horizon.advance(estimate, situation.orders, situation.forecast)
        if self.horizon.failure:
            warnings.append(f"The last plan was rejected: {self.horizon.failure}")
        plan = self.horizon.plan_at(estimate.time)
        orders = situation.orders.standing_at(estimate.time)
        warnings += self.meters.decide(
            estimate, plan, interval_s, self.estimator.usual, orders.limits_kmh, orders.overrides
        )
        self.decision = self._decision(estimate.time, situation.valid_for, warnings)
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
        self.intervals.settle()
        self._before_jump = None

    def rates_vph(self) -> Array:
        """The rate that was last given to every origin, metered or not."""
        given = {it.ramp: it.rate_vph for it in self.decision.rates} if self.decision else {}
        return np.array([given.get(it.id, it.capacity_vph) for it in self.road.network.origins])

    def speed_limits_kmh(self) -> Array:
        """What each sign is taken to show. In shadow, none shows our limit."""
        shown_kmh = self.meters.signs.shown_kmh(self._ordered_kmh())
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

    def _ordered_kmh(self) -> Mapping[str, float]:
        """By sign, as operators have had it since the last decision."""
        orders = self.orders.standing_at(self.decision.time) if self.decision else self.orders
        return orders.limits_kmh

    def _one_thread(self) -> AbstractContextManager[object]:
        """The filter's matrices are small: more threads only slow it, and change its rounding."""
        limit: AbstractContextManager[object] = self._threads.limit(limits=1, user_api="blas")
        return limit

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
                is_shown = len(warnings) < MAX_RAMP_WARNINGS  # a suggestion takes its time
                hint = suggestion(ramp, self.meters.by_ramp) if is_shown else ""
                warnings.append(f"'{ramp}' is no meter, so its applied rate is ignored. {hint}")
            elif rate_vph is not None and not rate_vph >= 0:
                warnings.append(f"{ramp}: the applied rate is not 0 or more, so it is set aside")
            else:
                capacity_vph = self.road.origin_capacity_vph[ids.index(ramp)]
                applied_vph = capacity_vph if rate_vph is None else min(rate_vph, capacity_vph)
                rates_vph[ids.index(ramp)] = applied_vph
        if (more := len(warnings) - MAX_RAMP_WARNINGS) > 0:
            warnings[MAX_RAMP_WARNINGS:] = [f"{more} more applied rates are not used"]
        if not self.orders.shadow:
            for n in self.road.metered:
                self.meters.by_ramp[ids[n]].follow(float(rates_vph[n]), ids[n] in overridden)
        return rates_vph, warnings

    def _decision(
        self, time: datetime, valid_for: timedelta, warnings: list[str], silent_s: float = 0
    ) -> Decision:
        orders = self.orders.standing_at(time)
        rates = self.meters.rates(time, orders.overrides, silent_s)
        limits_veh = self.road.max_queue_veh[self.road.metered]
        for rate, limit_veh in zip(rates, limits_veh, strict=True):
            if rate.cause == Cause.OPERATOR and rate.metering and rate.queue_veh > limit_veh:
                warnings.append(f"{rate.ramp}: under the operator's rate, the queue is too long")
        levels, zone = {rate.level for rate in rates}, self.road.network.zone
        return Decision(
            with_offset(time, zone),
            with_offset(time + valid_for, zone),
            rates,
            tuple(warnings),
            next((it for it in Level if it in levels), self._main_level),
            self.orders.shadow,
            self.meters.signs.limits(silent_s > 0, orders.limits_kmh),
            self.meters.lane_advice(rates),
        )
