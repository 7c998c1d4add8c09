"""One batch on its way through a network's runner: judged, answered, watched and stored."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

from control_loop.clock import Arrival, LateBatchError, Reception
from control_loop.late_readings import left_out
from control_loop.loop import ControlLoop, Decision
from motorway.errors import InputError
from motorway.missing import known_or
from motorway.readings import Batch, with_offset
from service import metrics
from service.networks.runner import NetworkRunner
from service.schemas.rates import RatesOut, UnusedOut

OTHER_READINGS = (
    "A batch with this time and other values for these detectors came first, so this one was "
    "not used."
)


class Intake:
    """Of one request's batches. What is found in late readings is added to its `warnings`."""

    def __init__(
        self, runner: NetworkRunner, warnings: list[str], unused: Sequence[UnusedOut] = ()
    ) -> None:
        self._runner, self._warnings, self._unused = runner, warnings, unused

    def take(self, batch: Batch) -> tuple[RatesOut, bool]:
        """In the runner's thread. Returns the answer, and whether the batch was new."""
        it = self._runner
        assembler, first_number = it.loop.intervals.assembler, it.config.first_number
        is_old = it.loop.clock.has_reached(batch.time) or not assembler.opens(batch)
        known = it.store.answer_to(batch, first_number) if is_old else None
        try:
            reception = Reception(datetime.now(UTC), it.is_silent)
            arrival = Arrival.REPEAT if known else it.loop.judge(batch, reception)
        except LateBatchError:
            if news := it.store.late_news(batch, first_number):
                return self._add(batch, news, is_awaited=False), True
            metrics.BATCHES.labels(it.name, "late").inc()
            raise
        is_addition = arrival == Arrival.ADDITION
        if is_addition and (news := it.loop.intervals.awaited(batch)):
            return self._add(batch, news, is_awaited=True), True
        if is_addition or arrival == Arrival.REPEAT:
            if not known and (news := it.store.late_news(batch, first_number, is_addition)):
                return self._add(batch, news, is_awaited=False), True
            metrics.BATCHES.labels(it.name, "repeated").inc()
            return it.marked(known or self._last_answer([OTHER_READINGS])), False
        if arrival == Arrival.RETURN:
            it.store.withdraw_last(batch.time)
        return self._open(batch, arrival), True

    def _open(self, sent: Batch, arrival: Arrival) -> RatesOut:
        it, batch, told = self._runner, sent, self._runner.loop.decision
        if reported := it.drivers.applied_vph(it.wall_s()):
            batch = replace(sent, applied_vph={**reported, **sent.applied_vph})
        answer = RatesOut.model_validate(self._decide(batch, arrival))
        answer.warnings += self._warnings + it.files.append(batch, it.prune_before())
        answer.unused = list(self._unused)
        it.store.add(sent, batch, answer, _passed_vph(it.loop))
        it.traffic_watch.observe(told, batch.applied_vph)
        return self._committed(answer)

    def _decide(self, batch: Batch, arrival: Arrival) -> Decision:
        it = self._runner
        self._follow_trial(batch, arrival)
        if it.orders.pull_in_ends(batch.time):
            it.keep_orders()
        decision = it.checkpointed.step(batch, arrival)
        for order in () if it.loop.clock.is_on_trial else it.orders.expire(batch.time):
            it.store.note("rampctl", "order expired", order.model_dump(mode="json"))
            it.keep_orders()
        return decision

    def _follow_trial(self, batch: Batch, arrival: Arrival) -> None:
        """By the time that the clock trusts, so that a wild stamp neither changes nor ends it."""
        it = self._runner
        if (trusted := it.loop.clock.moved_to(batch.time, arrival).trusted) is None:
            return
        if it.trials.follow(now := with_offset(trusted, it.loop.road.network.zone)):
            try:
                it.reconfigure(it.config.on_schedule(it.trials.values()))
            except InputError as error:  # as after a change of the network
                it.trials.stop("rampctl", f"its arm cannot run: {error}", now)
                it.reconfigure(it.config.on_schedule({}))

    def _add(self, batch: Batch, news: Batch, is_awaited: bool) -> RatesOut:
        """Takes more readings for an interval that has its answer."""
        it = self._runner
        found = [*it.loop.intervals.unused(news), *left_out(batch, news)]
        if is_awaited and (given := it.loop.decision):
            revised = it.checkpointed.step(batch, Arrival.ADDITION)
            found = list(revised.warnings[len(given.warnings) :])
            it.traffic_watch.follow_incidents()
        answer = self._last_answer(found)
        answer.warnings += it.files.append(news, it.prune_before())
        answer.unused = list(self._unused)
        it.store.add_to_earlier(batch, news, answer, not it.loop.clock.has_reached(batch.time))
        return self._committed(answer)

    def _last_answer(self, found: list[str]) -> RatesOut:
        runner = self._runner
        answer = runner.store.last_answer() or RatesOut.model_validate(runner.loop.decision)
        self._warnings += [it for it in found if it not in self._warnings]
        answer.warnings += [it for it in self._warnings if it not in answer.warnings]
        return answer

    def _committed(self, answer: RatesOut) -> RatesOut:
        it = self._runner
        it.watch_equipment()
        is_due = it.checkpointed.needs_checkpoint or it.store.has_more_than_batches
        it.commit(with_checkpoint=is_due)
        metrics.BATCHES.labels(it.name, "used").inc()
        return it.marked(answer)


def _passed_vph(loop: ControlLoop) -> dict[str, int]:
    """By metered ramp, over the last interval: as counted at its signal, or else as estimated."""
    measured, estimate, road = loop.measurements, loop.estimator.estimate, loop.road
    if measured is None or estimate is None:
        return {}
    detectors = loop.estimator.detectors
    _, _, counted_vph = detectors.by_role(measured.flow_vph / detectors.flow_factor)
    flows_vph = known_or(counted_vph, estimate.interval.mean_flows.origin_flow_vph).tolist()
    return {
        road.origin_ids[n]: round(flows_vph[n]) for n in road.metered if math.isfinite(flows_vph[n])
    }
