"""What field drivers say of their cabinets, and drivers that say nothing any more."""

from collections import defaultdict
from collections.abc import Iterator

from service.networks.alarms import rules
from service.networks.alarms.rules import Finding, Findings, Rule
from service.networks.alarms.wording import some
from service.networks.field_drivers import FieldDrivers

STATES = {
    "local": "its controller runs its own plan",
    "manual": "its controller is under a manual command",
    "refused": "its controller refuses the rate",
    "unreachable": "its controller does not answer",
}


def cabinet_findings(
    drivers: FieldDrivers, now_s: float, should_command: bool
) -> Iterator[tuple[Rule, Findings]]:
    """In shadow, or without fresh rates, a cabinet is right to run its own plan."""
    unreachable: dict[str, Finding | None] = {}
    uncommanded: dict[str, Finding | None] = {}
    unheard: dict[str, Finding | None] = {}
    lost: dict[str, list[str]] = defaultdict(list)
    for ramp, claim in drivers.claims.items():
        if now_s >= claim.until_s:
            lost[claim.terms.driver].append(ramp)
        elif claim.is_inherited:
            unheard[claim.terms.driver] = None
        report = claim.fresh_report(now_s)
        if report is None or report.state is None:
            unreachable[ramp] = uncommanded[ramp] = None
        elif report.state != "commanded":
            detail = f" ({report.message})" if report.message else ""
            finding = Finding(f"{ramp}: {STATES[report.state]}{detail}")
            if report.state == "unreachable":
                unreachable[ramp] = finding
            else:
                uncommanded[ramp] = finding
    for driver, ramps in lost.items():
        words = f"has fallen silent, so nobody commands {some(ramps)}"
        unheard[driver] = Finding(f"The field driver {driver} {words}")
    yield rules.SILENT_DRIVER, unheard
    yield rules.UNREACHABLE_METER, unreachable
    yield rules.UNCOMMANDED_METER, uncommanded if should_command else {}
