"""Detectors that layer 1 has set aside, or that have stopped reporting."""

from collections.abc import Collection

import numpy as np

from control_loop.loop import ControlLoop
from service.networks.alarms.rules import Finding, Findings

ABSENT_S = 300.0  # beyond the feed's longest interval
KNOWN_FAULTS = ("operator", "calibration")  # somebody has stated these


class DetectorCheck:
    """One that has never been heard from is no news, since many feeds carry only some.

    Nor is a silent section, over which no probe may have passed.
    """

    def __init__(self, loop: ControlLoop) -> None:
        self._absent_s = np.full(len(loop.estimator.detectors.ids), np.nan)
        self._listen(loop)

    def observe(self, loop: ControlLoop, interval_s: float, alarmed: Collection[str]) -> Findings:
        ids, index = loop.estimator.detectors.ids, loop.estimator.detectors.index
        self._absent_s += interval_s
        self._listen(loop)
        # After a restart, an alarm waits until its detector is heard from.
        findings: dict[str, Finding | None] = {
            it: None for it in alarmed if it in index and np.isnan(self._absent_s[index[it]])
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

    def _listen(self, loop: ControlLoop) -> None:
        recent = loop.intervals.recent()
        for _, measured in recent if loop.intervals.assembler.is_piecemeal else recent[-1:]:
            self._absent_s[np.isfinite(measured.values()).any(axis=0)] = 0
        self._absent_s[loop.estimator.detectors.sections.detector] = 0
