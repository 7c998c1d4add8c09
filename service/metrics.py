"""Prometheus metrics: events are counted here, and states are read at each scrape."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from control_loop.loop import Decision
from direct_control.rates import Level
from service.schemas.health import StatusOut

REQUESTS = Counter("rampctl_requests", "HTTP requests", ["method", "route", "status"])
REQUEST_SECONDS = Histogram("rampctl_request_seconds", "Time to answer", ["method", "route"])
BATCHES = Counter("rampctl_batches", "Batches, by what became of them", ["network", "outcome"])
PLAN_SECONDS = Histogram(
    "rampctl_plan_seconds", "Time to solve a plan", ["network"], buckets=(0.1, 0.3, 1, 3, 10, 30)
)
PLANS_IN_PROGRESS = Gauge("rampctl_plans_in_progress", "Plans that are being solved")
OPTIMISER_REPLACEMENTS = Counter("rampctl_optimiser_replacements", "After a crash, hang or NaN")

Snapshot = tuple[StatusOut, Decision | None, int]  # and the count of distrusted detectors


class _States(Collector):
    def __init__(self, snapshots: list[Snapshot]) -> None:
        self._snapshots = snapshots

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families: list[GaugeMetricFamily] = []

        def gauge(name: str, meaning: str, *labels: str) -> Callable[[list[str], float], None]:
            family = GaugeMetricFamily(f"rampctl_{name}", meaning, labels=["network", *labels])
            families.append(family)
            return family.add_metric

        in_control = gauge("in_control", "1 on the replica that controls the network")
        level = gauge("level", "1 for the level of control in force", "level")
        degraded = gauge("degraded", "1 if any ramp is below its strategy's level")
        failing = gauge("storage_failing", "1 while batches are not being stored")
        age = gauge("feed_age_seconds", "Since the last batch arrived")
        faults = gauge("distrusted_detectors", "Faulty, or failed by an operator")
        rate = gauge("rate_vph", "The rate in force", "ramp")
        metering = gauge("metering", "1 while the signal runs", "ramp")
        queue = gauge("queue_vehicles", "The estimated queue", "ramp")
        for status, rates, distrusted in self._snapshots:
            own = [status.name]
            in_control(own, status.in_control)
            failing(own, status.storage == "failing")
            if status.in_control:
                degraded(own, status.degraded)
                faults(own, distrusted)
                for it in Level:
                    level([*own, it], it == status.level)
            if status.age_s is not None:
                age(own, status.age_s)
            for ramp in rates.rates if rates else ():
                rate([*own, ramp.ramp], ramp.rate_vph)
                metering([*own, ramp.ramp], ramp.metering)
                queue([*own, ramp.ramp], ramp.queue_veh)
        yield from families


def exposition(snapshots: list[Snapshot]) -> bytes:
    states = CollectorRegistry()
    states.register(_States(snapshots))
    return generate_latest() + generate_latest(states)
