"""Checks the equipment beside the road: detectors, cabinets, and the field drivers of those."""

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from control_loop.loop import ControlLoop
from service.networks.alarms import rules
from service.networks.alarms.rules import Finding, Findings, Rule, listed_names
from service.networks.field_drivers import FieldDrivers

ABSENT_S = 300.0  # beyond the feed's longest interval
KNOWN_FAULTS = ("operator", "calibration")  # somebody has stated these

STATES = {
    "local": "its controller runs its own plan",
    "manual": "its controller is under a manual command",
    "refused": "its controller refuses the rate",
    "unreachable": "its controller does not answer",
}


class DetectorCheck:
    """Finds the detectors that layer 1 has set aside, or that have stopped reporting.

    One that has never reported raises no alarm, since many feeds carry only some. Nor does a silent
    section, over which no probe may have passed.
    """

    def __init__(self, loop: ControlLoop) -> None:
        self._absent_s = np.full(len(loop.estimator.detectors.ids), np.nan)
        self._note_readings(loop)

    def observe(self, loop: ControlLoop, interval_s: float, alarmed: Collection[str]) -> Findings:
        ids, index = loop.estimator.detectors.ids, loop.estimator.detectors.index
        self._absent_s += interval_s
        self._note_readings(loop)
        # After a restart, an alarm waits until its detector reports again.
        findings: dict[str, Finding | None] = {
            detector: None
            for detector in alarmed
            if detector in index and np.isnan(self._absent_s[index[detector]])
        }
        for n in np.flatnonzero(self._absent_s > ABSENT_S + loop.intervals.assembler.longest_s):
            findings[ids[n]] = Finding(f"{ids[n]}: its readings have stopped, or are all unusable")
        for fault in reversed(loop.estimator.health.faults):
            if fault.test not in (*KNOWN_FAULTS, "imputed"):
                findings[fault.detector] = Finding(str(fault))
        for name in loop.orders.failed_detectors:
            self._absent_s[index[name]] = 0
            findings.pop(name, None)
        return findings

    def _note_readings(self, loop: ControlLoop) -> None:
        recent = loop.intervals.recent()
        for _, measured in recent if loop.intervals.assembler.is_piecemeal else recent[-1:]:
            self._absent_s[np.isfinite(measured.values()).any(axis=0)] = 0
        self._absent_s[loop.estimator.detectors.sections.detector] = 0


def cabinet_findings(
    drivers: FieldDrivers, now_s: float, should_command: bool
) -> Iterator[tuple[Rule, Findings]]:
    """What field drivers say of their cabinets, and drivers that say nothing any more.

    In shadow, or without fresh rates, a cabinet is right to run its own plan.
    """
    unreachable: dict[str, Finding | None] = {}
    uncommanded: dict[str, Finding | None] = {}
    silent: dict[str, Finding | None] = {}
    lost: dict[str, list[str]] = defaultdict(list)
    for ramp, claim in drivers.claims.items():
        if now_s >= claim.until_s:
            lost[claim.terms.driver].append(ramp)
        elif claim.is_inherited:
            silent[claim.terms.driver] = None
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
        words = f"has fallen silent, so nobody commands {listed_names(ramps)}"
        silent[driver] = Finding(f"The field driver {driver} {words}")
    yield rules.SILENT_DRIVER, silent
    yield rules.UNREACHABLE_METER, unreachable
    yield rules.UNCOMMANDED_METER, uncommanded if should_command else {}
