"""How a network is doing. It reads without waiting for the controller's thread."""

from direct_control.rates import Level
from service.centre import Centre
from service.controller import Controller
from service.schemas.health import ReadyOut, StatusOut


def status(centre: Centre, controller: Controller) -> StatusOut:
    loop, in_control = controller.loop, controller.in_control
    decision = controller.decision_now() if in_control else None
    below = (
        [it for it in decision.rates if it.level != loop.meters.best_level[it.ramp]]
        if decision
        else []
    )
    problems = []
    if problem := centre.storage_problem(controller):
        problems.append(f"Nothing is being stored: {problem}")
    if not in_control:
        problems.append("Another replica is in control")
    elif decision is None:
        problems.append("No measurements have arrived yet")
    elif controller.is_silent:
        problems.append("The feed is silent, so fallback rates are in force")
    elif blind := [it.ramp for it in below if it.level == Level.FALLBACK]:
        problems.append(f"No usable detector near {', '.join(blind)}, so fallback rates apply")
    if any(it.level == Level.LOCAL for it in below):
        cause = f": {loop.horizon.failure}" if loop.horizon.failure else ""
        problems.append(f"No valid plan or working strategy, so ramps run local ALINEA{cause}")
    return StatusOut(
        name=controller.name,
        in_control=in_control,
        level=controller.level(decision) if in_control else None,
        degraded=bool(below) or (in_control and decision is None),
        strategy=loop.settings.strategy,
        shadow=controller.setup.shadow,
        feed="waiting" if decision is None else "silent" if controller.is_silent else "live",
        last_batch=loop.decision.time if decision and loop.decision else None,
        age_s=round(controller.ledger.age_s, 1) if decision else None,
        interval_s=loop.measurements.interval_s if decision and loop.measurements else None,
        storage=centre.storage([controller]),
        problems=problems,
    )


def readiness(centre: Centre, with_networks: bool) -> ReadyOut:
    controllers = list(centre.controllers.values())
    networks = [status(centre, it) for it in controllers]
    levels = {it.level for it in networks}
    worst_first = sorted(Level, key=lambda it: (it == Level.OFF, -list(Level).index(it)))
    return ReadyOut(
        ready=not networks or any(it.in_control for it in networks),
        level=next((it for it in worst_first if it in levels), None),
        storage=centre.storage(controllers),
        networks=networks if with_networks else [],
    )
