"""Operators' orders. Each takes effect at once, and goes into the audit trail."""

from typing import Annotated, TypeVar

from fastapi import Path

from direct_control.catalogue import strategies
from service import views
from service.controller import Controller
from service.routes.common import Named, Operating, router
from service.schemas import orders

OrderT = TypeVar("OrderT", bound=orders.Order)
Ramp = Annotated[str, Path(examples=["A8"])]

routes = router("Operators")


@routes.get("/incidents")
async def get_incidents(controller: Named) -> list[orders.IncidentOut]:
    return await controller.run(lambda: _standing(controller, *controller.desk.incidents.values()))


@routes.post("/incidents", status_code=201)
async def report_incident(body: orders.IncidentIn, operator: Operating) -> orders.IncidentReceipt:
    """Reports an incident or a lane closure, and renews the plan."""
    return await operator.controller.run(lambda: operator.report(body))


@routes.delete("/incidents/{id}")
async def clear_incident(id: int, operator: Operating) -> orders.Receipt:
    """Clears it, and renews the plan."""
    return await operator.controller.run(lambda: operator.clear(id))


@routes.get("/overrides")
async def get_overrides(controller: Named) -> list[orders.OverrideOut]:
    return await controller.run(lambda: _standing(controller, *controller.desk.overrides.values()))


@routes.put("/overrides/{ramp:path}")
async def override_meter(
    ramp: Ramp, body: orders.OverrideIn, operator: Operating
) -> orders.OverrideReceipt:
    """Fixes a meter's rate, or switches it off. This outranks its queue limit and its hours."""
    return await operator.controller.run(lambda: operator.override(ramp, body))


@routes.delete("/overrides/{ramp:path}")
async def release_meter(ramp: Ramp, operator: Operating) -> orders.Receipt:
    return await operator.controller.run(lambda: operator.release(ramp))


@routes.get("/detectors")
async def get_detectors(controller: Named) -> list[orders.DetectorOut]:
    """Each detector's health."""
    return await controller.run(lambda: views.detectors(controller.loop, controller.desk))


@routes.put("/detectors/{detector:path}")
async def fail_or_restore_detector(
    detector: Annotated[str, Path(examples=["S00"])], body: orders.DetectorIn, operator: Operating
) -> orders.Receipt:
    return await operator.controller.run(lambda: operator.set_detector(detector, body))


@routes.get("/control")
async def get_control(controller: Named) -> orders.ControlOut:
    """The strategy, its settings, and whether it runs in shadow."""
    return await controller.run(
        lambda: orders.ControlOut(
            strategy=controller.loop.settings.strategy,
            shadow=controller.setup.shadow,
            settings={
                name: it
                for name, it in controller.loop.settings.flat(with_defaults=True).items()
                if name != "strategy"
            },
            strategies=list(strategies()),
        )
    )


@routes.patch("/control")
async def change_control(body: orders.ControlIn, operator: Operating) -> orders.Receipt:
    """The estimate and the meters' phases carry over."""
    return await operator.controller.run(lambda: operator.set_control(body))


@routes.post("/reset")
async def reset(operator: Operating, body: orders.Noted | None = None) -> orders.Receipt:
    """Forgets the clock, the estimate and the rates, as for a simulator's next run.

    The history, the stored batches and the standing orders stay.
    """
    return await operator.controller.run(lambda: operator.reset(body or orders.Noted()))


def _standing(controller: Controller, *all_orders: OrderT) -> list[OrderT]:
    now = controller.feed_time()
    return [it for it in all_orders if not (now and it.until and it.until <= now)]
