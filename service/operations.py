"""What an operator can do to a network. Each runs in the controller's thread, and is audited."""

from collections.abc import Iterable, Mapping
from typing import Any

from motorway.errors import InputError
from motorway.files.network_writer import stated
from motorway.layout.road import Road
from service.controller import Controller
from service.schemas import orders
from service.setup import SHADOW
from service.store.records import ADDED


class Operator:
    def __init__(self, controller: Controller, who: str) -> None:
        self.controller, self._who = controller, who

    def report(self, given: orders.IncidentIn) -> orders.IncidentReceipt:
        it = self.controller
        incident = it.desk.report(given, it.loop.road, self._who, it.feed_time())
        receipt = self.done("incident reported", _details(incident))
        return orders.IncidentReceipt(**dict(incident), **dict(receipt))

    def clear(self, number: int) -> orders.Receipt:
        return self.done("incident cleared", _details(self.controller.desk.clear(number)))

    def override(self, ramp: str, given: orders.OverrideIn) -> orders.OverrideReceipt:
        it = self.controller
        order = it.desk.override(ramp, given, it.loop.road, self._who, it.feed_time())
        receipt = self.done("meter overridden", _details(order))
        return orders.OverrideReceipt(**dict(order), **dict(receipt))

    def release(self, ramp: str) -> orders.Receipt:
        return self.done("override released", _details(self.controller.desk.release(ramp)))

    def set_detector(self, name: str, given: orders.DetectorIn) -> orders.Receipt:
        it = self.controller
        it.desk.set_detector(name, given, it.loop.road, self._who)
        it.loop.estimator.trust(name)
        action = "detector failed" if given.failed else "detector restored"
        return self.done(action, {"detector": name, "note": given.note})

    def set_control(self, given: orders.ControlIn) -> orders.Receipt:
        it = self.controller
        choices = given.model_dump(include={"strategy", SHADOW}, exclude_none=True)
        chosen = dict(it.setup.chosen)
        if given.settings is not None:
            if misplaced := {"strategy", SHADOW} & set(given.settings):
                raise InputError(f"settings.{misplaced.pop()}: put it beside 'settings'.")
            refuse_files(given.settings)
            chosen = {key: chosen[key] for key in ("strategy", SHADOW) if key in chosen}
            chosen |= given.settings
        setup = it.setup.model_copy(update={"chosen": chosen | choices})
        engine, settings = it.engine, setup.settings()
        if settings != it.loop.settings:
            engine = engine.successor(it.loop.road, settings, keeps_traffic=True)
        it.setup = setup
        it.switch_to(engine)
        return self.done("control changed", given.model_dump(mode="json", exclude_none=True))

    def add(self, road: Road) -> orders.Receipt:
        self.controller.ledger.keep(ADDED, "true")
        self.controller.setup.file_digest = None
        return self.update(road, "network added")

    def update(self, road: Road, action: str = "network updated") -> orders.Receipt:
        it, warnings = self.controller, []
        if (network := stated(road.network)) != it.setup.network:
            warnings = it.switch_to(it.engine.successor(road, it.loop.settings, keeps_traffic=True))
            it.setup.network = network
        counts = {key: len(network.get(key, ())) for key in ("links", "origins", "detectors")}
        return self.done(action, counts, warnings)

    def remove(self) -> orders.Receipt:
        if self.controller.is_from_file:
            raise InputError("it is on the service's command line. Remove it there.")
        self.controller.ledger.keep(ADDED, None)
        receipt = self.done("network removed", {})
        self.controller.is_removed, self.controller.in_control = True, False
        return receipt

    def reset(self, given: orders.Noted) -> orders.Receipt:
        it = self.controller
        it.switch_to(it.engine.successor(it.loop.road, it.loop.settings, keeps_traffic=False))
        it.setup.first_number = it.ledger.last_number + 1
        return self.done("reset", {"note": given.note})

    def done(
        self, action: str, details: Mapping[str, object], warnings: list[str] | None = None
    ) -> orders.Receipt:
        it = self.controller
        it.ledger.note(self._who, action, details)
        it.apply_orders()
        it.loop.replan()
        it.commit()
        warnings = [*(warnings or ()), *it.ledger.warnings()]
        return orders.Receipt(stored=it.ledger.is_stored, warnings=warnings)


def refuse_files(names: Iterable[str]) -> None:
    for name in (it for it in names if it.endswith("_file")):
        raise InputError(f"{name}: no request may name a file on the server. Use the command line.")


def _details(order: orders.Order) -> dict[str, Any]:
    return order.model_dump(mode="json", exclude={"who"})
