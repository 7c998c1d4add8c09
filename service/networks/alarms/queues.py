"""Queues and waits beyond their limits. One that is held at its limit raises no alarm."""

from collections import deque
from collections.abc import Iterator, Sequence

from control_loop.loop import ControlLoop
from direct_control.rates import Rate
from motorway.layout.road import Road
from motorway.units import SECONDS_PER_HOUR
from service.networks.alarms import rules
from service.networks.alarms.rules import Finding, Findings, Rule

# As multiples of the limit: where an alarm is raised, and under which it clears.
WARNING_BAND, CRITICAL_BAND = (1.2, 1.1), (2.0, 1.7)
SLACK_VEH = 2.0  # the least error of a queue
REMEMBERED_LIMITS = 3  # of arrivals, in multiples of the longest wait


class QueueCheck:
    def __init__(self, road: Road) -> None:
        self._origins = [(int(n), road.network.origins[n].meter) for n in road.metered]
        self._arrivals: dict[int, deque[tuple[float, float]]] = {
            n: deque() for n, meter in self._origins if meter and meter.max_wait_s
        }

    def observe(self, loop: ControlLoop, interval_s: float) -> Iterator[tuple[Rule, Findings]]:
        assert loop.decision
        assert loop.estimator.estimate
        demand_vph = loop.estimator.estimate.disturbance.demand_vph
        queues, waits = [], []
        for (n, meter), rate in zip(self._origins, loop.decision.rates, strict=True):
            assert meter
            at_least_veh = rate.queue_veh - max(rate.queue_error_veh, SLACK_VEH)
            if (limit_veh := meter.max_queue_veh) and at_least_veh > limit_veh:
                words = f"{rate.queue_veh:.0f} vehicles wait, and the limit is {limit_veh:.0f}"
                queues.append((rate, at_least_veh / limit_veh, words))
            if limit_s := meter.max_wait_s:
                arrivals = self._arrivals[n]
                arrivals.appendleft((interval_s, float(demand_vph[n])))
                while (len(arrivals) - 1) * interval_s > REMEMBERED_LIMITS * limit_s:
                    arrivals.pop()
                if (wait_s := longest_wait_s(at_least_veh, arrivals)) > limit_s:
                    words = f"drivers wait {wait_s:.0f} s or more, and the limit is {limit_s:.0f} s"
                    waits.append((rate, wait_s / limit_s, words))
        yield rules.FAR_TOO_LONG_QUEUE, _beyond(queues, *CRITICAL_BAND)
        yield rules.LONG_QUEUE, _beyond(queues, *WARNING_BAND)
        yield rules.FAR_TOO_LONG_WAIT, _beyond(waits, *CRITICAL_BAND)
        yield rules.LONG_WAIT, _beyond(waits, *WARNING_BAND)


def longest_wait_s(queue_veh: float, arrivals: Sequence[tuple[float, float]]) -> float:
    """The wait of the first in the queue. `arrivals` are (seconds, veh/h), the latest first.

    Earlier vehicles are taken to have come at the mean flow of these, unless that is next to none.
    """
    waited_s, came_veh = 0.0, 0.0
    for seconds, flow_vph in arrivals if queue_veh > 0 else ():
        more_veh = flow_vph * seconds / SECONDS_PER_HOUR
        if came_veh + more_veh >= queue_veh:
            return waited_s + seconds * (queue_veh - came_veh) / more_veh
        waited_s, came_veh = waited_s + seconds, came_veh + more_veh
    return waited_s * queue_veh / came_veh if came_veh > 1 else waited_s


def _beyond(cases: list[tuple[Rate, float, str]], raising: float, clearing: float) -> Findings:
    return {
        rate.ramp: Finding(f"{rate.ramp}: {words}") if multiple > raising else None
        for rate, multiple, words in cases
        if multiple > clearing
    }
