"""The text of /metrics: the counted events, and each network's state as read at the scrape."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from direct_control.rates import Level
from service.networks.registry import NetworkRegistry
from service.networks.status import network_status
from service.schemas.alarms import Severity


class _States(Collector):
    def __init__(self, registry: NetworkRegistry) -> None:
        self._registry = registry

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
        plan_age = gauge("plan_age_seconds", "Of the plan in force, by the batches' time")
        faults = gauge("distrusted_detectors", "Faulty, or failed by an operator")
        incidents = gauge("suspected_incidents", "That the detectors show, and nobody has reported")
        equations = gauge("model", "1 for the model that filters and plans", "equations")
        error = gauge("forecast_error_veh_km_lane", "Of that model lately, around the ramp", "ramp")
        poor = gauge("forecast_poor", "1 while that error leaves the ramp to local control", "ramp")
        rate = gauge("rate_vph", "The rate in force", "ramp")
        metering = gauge("metering", "1 while the signal runs", "ramp")
        queue = gauge("queue_vehicles", "The estimated queue", "ramp")
        queue_error = gauge("queue_error_vehicles", "Its standard deviation", "ramp")
        alarms = gauge("alarms", "How many stand", "severity")
        alarm = gauge("alarm", "1 while it stands", "kind", "subject", "severity")
        acknowledged = gauge(
            "alarm_acknowledged", "1 once an operator has done so", "kind", "subject"
        )
        for runner in self._registry.runners.values():
            status = network_status(self._registry, runner)
            rates = runner.decision_now() if runner.in_control else None
            own = [status.name]
            in_control(own, status.in_control)
            failing(own, status.storage == "failing")
            if status.in_control:
                standing = runner.alarms.standing
                for severity in Severity:
                    alarms([*own, severity], sum(it.severity == severity for it in standing))
                for each in standing:
                    alarm([*own, each.kind, each.subject, each.severity], 1)
                    acknowledged([*own, each.kind, each.subject], each.acknowledged is not None)
                degraded(own, status.degraded)
                faults(own, len({it.detector for it in runner.loop.estimator.health.faults}))
                incidents(own, len(runner.loop.estimator.incidents.found))
                for candidate in Level:
                    level([*own, candidate], candidate == status.level)
            if status.in_control and (estimate := runner.loop.estimator.estimate):
                equations([*own, estimate.equations], 1)
                road, errors = runner.loop.road, estimate.forecast_errors
                if plan := runner.loop.horizon.plan_at(estimate.time):
                    plan_age(own, (estimate.time - plan.start).total_seconds())
                if errors:
                    for n in road.metered:
                        error([*own, road.origin_ids[n]], errors.model[n])
                        poor([*own, road.origin_ids[n]], errors.is_poor[n])
            if status.age_s is not None:
                age(own, status.age_s)
            for ramp in rates.rates if rates else ():
                rate([*own, ramp.ramp], ramp.rate_vph)
                metering([*own, ramp.ramp], ramp.metering)
                queue([*own, ramp.ramp], ramp.queue_veh)
                queue_error([*own, ramp.ramp], ramp.queue_error_veh)
        yield from families


def exposition(registry: NetworkRegistry) -> bytes:
    states = CollectorRegistry()
    states.register(_States(registry))
    return generate_latest() + generate_latest(states)
