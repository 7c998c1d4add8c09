"""How a network is doing. It reads without waiting for the runner's thread."""

from direct_control.rates import Level
from service.networks.registry import NetworkRegistry
from service.networks.runner import NetworkRunner
from service.schemas.health import ReadyOut, StatusOut, Storage


def network_status(registry: NetworkRegistry, runner: NetworkRunner) -> StatusOut:
    loop, in_control = runner.loop, runner.in_control
    holder = registry.sharing.other_holder(runner.name)
    decision = runner.decision_now() if in_control else None
    below = (
        [it for it in decision.rates if it.level != loop.meters.best_level[it.ramp]]
        if decision
        else []
    )
    problems = []
    if problem := _storage_problem(registry, runner):
        problems.append(f"Nothing is being stored: {problem}")
    if not in_control:
        problems.append("Another replica is in control" if holder else "No replica is in control")
    elif decision is None:
        problems.append("No measurements have arrived yet")
    elif runner.is_silent:
        problems.append("The feed is silent, so fallback rates are in force")
    elif blind := [it.ramp for it in below if it.level == Level.FALLBACK]:
        problems.append(f"No usable detector near {', '.join(blind)}, so fallback rates apply")
    if in_control:
        problems += map(str, loop.estimator.incidents.found)
    if any(it.level == Level.LOCAL for it in below):
        cause = f": {loop.horizon.failure}" if loop.horizon.failure else ""
        problems.append(
            f"No plan that can be trusted, or no working strategy, so ramps run local ALINEA{cause}"
        )
    return StatusOut(
        name=runner.name,
        in_control=in_control,
        level=runner.level(decision) if in_control else None,
        degraded=bool(below) or (in_control and decision is None),
        strategy=loop.settings.strategy,
        shadow=runner.config.shadow,
        feed="waiting" if decision is None else "silent" if runner.is_silent else "live",
        last_batch=loop.decision.time if decision and loop.decision else None,
        age_s=round(runner.store.age_s, 1) if decision else None,
        interval_s=loop.measurements.interval_s if decision and loop.measurements else None,
        storage=_storage(registry, [runner]),
        problems=problems,
        replica=registry.sharing.replicas.own if in_control else holder and holder.name,
    )


def readiness(registry: NetworkRegistry, with_networks: bool) -> ReadyOut:
    runners = list(registry.runners.values())
    networks = [network_status(registry, it) for it in runners]
    levels = {it.level for it in networks}
    worst_first = sorted(Level, key=lambda it: (it == Level.OFF, -list(Level).index(it)))
    return ReadyOut(
        ready=not networks or any(it.replica for it in networks),
        level=next((it for it in worst_first if it in levels), None),
        storage=_storage(registry, runners),
        networks=networks if with_networks else [],
    )


def _storage_problem(registry: NetworkRegistry, runner: NetworkRunner) -> str | None:
    own = runner.store.writer.problem if runner.in_control else None
    return own or registry.database_problem or None


def _storage(registry: NetworkRegistry, runners: list[NetworkRunner]) -> Storage:
    if registry.database_problem or any(_storage_problem(registry, it) for it in runners):
        return "failing"
    return "ok" if registry.database.is_durable else "none"
