"""What an operator can do to a network. Each runs in the runner's thread, and is audited."""

from collections.abc import Iterable, Mapping
from typing import Any

from motorway.errors import InputError
from motorway.files.network_writer import stated
from motorway.layout.road import Road
from service.networks.alarms import alarm_numbered
from service.networks.runner import NetworkRunner
from service.options import SHADOW
from service.schemas import orders
from service.store.records import ADDED


class OperatorActions:
    def __init__(self, runner: NetworkRunner, who: str) -> None:
        self.runner, self._who = runner, who

    def report(self, given: orders.IncidentIn) -> orders.IncidentReceipt:
        it = self.runner
        incident = it.orders.report(given, it.loop.road, self._who, it.feed_time())
        receipt = self._done("incident reported", _details(incident))
        return orders.IncidentReceipt(**dict(incident), **dict(receipt))

    def clear(self, number: int) -> orders.Receipt:
        return self._done("incident cleared", _details(self.runner.orders.clear(number)))

    def confirm(self, number: int, given: orders.Expiring) -> orders.IncidentReceipt:
        """The incident of an alarm becomes a reported one."""
        alarm = alarm_numbered(self.runner.loop, number)
        place = alarm.model_dump(include={"link", "at_km", "severity"})
        it, reported = (
            self.runner,
            orders.IncidentIn(**place, **given.model_dump(exclude_defaults=True)),
        )
        incident = it.orders.report(reported, it.loop.road, self._who, it.feed_time())
        it.loop.estimator.incidents.dismiss(number)
        receipt = self._done("incident confirmed", _details(incident) | {"alarm": number})
        return orders.IncidentReceipt(**dict(incident), **dict(receipt))

    def dismiss(self, number: int, given: orders.Noted) -> orders.Receipt:
        alarm = alarm_numbered(self.runner.loop, number)
        self.runner.loop.estimator.incidents.dismiss(number)
        return self._done("alarm dismissed", alarm.model_dump(mode="json") | {"note": given.note})

    def override(self, ramp: str, given: orders.OverrideIn) -> orders.OverrideReceipt:
        it = self.runner
        order = it.orders.override(ramp, given, it.loop.road, self._who, it.feed_time())
        receipt = self._done("meter overridden", _details(order))
        return orders.OverrideReceipt(**dict(order), **dict(receipt))

    def release(self, ramp: str) -> orders.Receipt:
        return self._done("override released", _details(self.runner.orders.release(ramp)))

    def set_detector(self, name: str, given: orders.DetectorIn) -> orders.Receipt:
        it = self.runner
        it.orders.set_detector(name, given, it.loop.road, self._who)
        it.loop.trust(name)
        action = "detector failed" if given.failed else "detector restored"
        return self._done(action, {"detector": name, "note": given.note})

    def set_control(self, given: orders.ControlIn) -> orders.Receipt:
        it = self.runner
        choices = given.model_dump(include={"strategy", SHADOW}, exclude_none=True)
        chosen = dict(it.config.chosen)
        if given.settings is not None:
            if misplaced := {"strategy", SHADOW} & set(given.settings):
                raise InputError(f"settings.{misplaced.pop()}: put it beside 'settings'.")
            refuse_files(given.settings)
            chosen = {key: chosen[key] for key in ("strategy", SHADOW) if key in chosen}
            chosen |= given.settings
        config = it.config.model_copy(update={"chosen": chosen | choices})
        checkpointed, settings = it.checkpointed, config.settings()
        if settings != it.loop.settings:
            checkpointed = checkpointed.successor(it.loop.road, settings, keeps_traffic=True)
        it.config = config
        it.switch_to(checkpointed)
        return self._done("control changed", given.model_dump(mode="json", exclude_none=True))

    def set_document(self, name: str, body: str, details: Mapping[str, object]) -> orders.Receipt:
        """Keeps a file that says how to read the feed."""
        self.runner.store.keep(name, body)
        return self._done(f"{name} set", details)

    def add(self, road: Road) -> orders.Receipt:
        self.runner.store.keep(ADDED, "true")
        self.runner.config.file_digest = None
        return self.update(road, "network added")

    def update(self, road: Road, action: str = "network updated") -> orders.Receipt:
        it, warnings = self.runner, []
        if (network := stated(road.network)) != it.config.network:
            warnings = it.switch_to(
                it.checkpointed.successor(road, it.loop.settings, keeps_traffic=True)
            )
            it.config.network = network
        counts = {key: len(network.get(key, ())) for key in ("links", "origins", "detectors")}
        return self._done(action, counts, warnings)

    def remove(self) -> orders.Receipt:
        if self.runner.is_from_file:
            raise InputError("it is on the service's command line. Remove it there.")
        self.runner.store.keep(ADDED, None)
        receipt = self._done("network removed", {})
        self.runner.is_removed, self.runner.in_control = True, False
        return receipt

    def reset(self, given: orders.Noted) -> orders.Receipt:
        it = self.runner
        it.switch_to(it.checkpointed.successor(it.loop.road, it.loop.settings, keeps_traffic=False))
        it.config.first_number = it.store.last_number + 1
        return self._done("reset", {"note": given.note})

    def _done(
        self, action: str, details: Mapping[str, object], warnings: list[str] | None = None
    ) -> orders.Receipt:
        it = self.runner
        it.store.note(self._who, action, details)
        it.keep_setup()
        it.keep_orders()
        it.loop.replan()
        it.commit()
        warnings = [*(warnings or ()), *it.store.warnings()]
        return orders.Receipt(stored=it.store.is_stored, warnings=warnings)


def refuse_files(names: Iterable[str]) -> None:
    for name in (it for it in names if it.endswith("_file")):
        raise InputError(f"{name}: no request may name a file on the server. Use the command line.")


def _details(order: orders.Order) -> dict[str, Any]:
    return order.model_dump(mode="json", exclude={"who"})
