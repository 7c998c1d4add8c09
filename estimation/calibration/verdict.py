"""What a calibrated file is good for, by how it did on hours that were not fitted."""

from dataclasses import dataclass
from enum import StrEnum

from estimation.calibration.draft import DataFinding, FindingKind
from estimation.calibration.validation import Validation
from estimation.filter.forecast_record import POOR_RATIO

# Errors below these are good enough whatever persistence does. They are about the same for a jam.
SMALL_ERRORS = {"speed_kmh": 12.0, "occupancy_pct": 4.0}
LOST_ERRORS = {"speed_kmh": 25.0, "occupancy_pct": 8.0, "flow_vph_lane": 450.0}  # of the estimate
NAMES = {"speed_kmh": "speeds", "occupancy_pct": "occupancies", "flow_vph_lane": "flows"}
LEAST_JAM_MIN, JAM_RATIO = 20.0, 4.0  # when a road breaks down is chance, so this is wide
FORECAST_ALLOWANCE = 1.2  # on the errors at which an estimate is lost
LEAST_TRUSTED_SHARE = 0.5  # of the stations


class FitFor(StrEnum):
    PLANS = "fit to plan with"
    LOCAL = "fit only for local control"
    NONE = "not usable"


@dataclass(frozen=True)
class Verdict:
    use: FitFor
    reason: str
    mend_first: str

    def __str__(self) -> str:
        return f"Verdict: {self.use}. {self.reason}\nMend first: {self.mend_first}"


def verdict(
    judged: Validation | None, findings: list[DataFinding], trusted_share: float, has_jams: bool
) -> Verdict:
    """`trusted_share` is of the stations that report, and `has_jams` of all the recorded hours."""
    use, reason, cure = _use(judged, trusted_share, has_jams)
    faults = [
        str(finding) for finding in sorted(findings) if finding.cause < FindingKind.BIAS or not cure
    ]
    is_about_data = judged is None or not has_jams
    first = cure if is_about_data or not faults else faults[0]
    return Verdict(use, reason, first or "Nothing was found.")


def _use(
    judged: Validation | None, trusted_share: float, has_jams: bool
) -> tuple[FitFor, str, str]:
    check = "Hold the file's lanes, ramps and stations against a map, with `rampctl check`."
    if trusted_share < LEAST_TRUSTED_SHARE:
        reason = f"Only {trusted_share:.0%} of the stations that report can be trusted."
        return FitFor.NONE, reason, check
    if judged is None:
        reason = "No hour could be held out, so its forecasts were not tested."
        return FitFor.LOCAL, reason, "Give more recordings, with at least two peaks in them."
    for name, error in judged.estimate.items():
        if error > LOST_ERRORS[name]:
            return FitFor.NONE, f"Even the estimate of the present misses the {NAMES[name]}.", check
    if not has_jams:
        reason = "The detectors showed no jam, so the capacities are a guess."
        return FitFor.LOCAL, reason, "Add days on which the road jams."
    minutes = judged.jammed_min, judged.forecast_jammed_min
    if max(minutes) > LEAST_JAM_MIN + JAM_RATIO * min(minutes):
        reason = "It forecast {1:,.0f} minutes of jam at the stations, where there were {0:,.0f}."
        cure = "Leave out days with incidents, and add ordinary days with jams."
        return FitFor.LOCAL, reason.format(*minutes), cure
    for name in [quantity for quantity in SMALL_ERRORS if quantity in judged.forecast][:1]:
        if judged.forecast[name] > max(SMALL_ERRORS[name], POOR_RATIO * judged.persistence[name]):
            reason = f"It forecasts the {NAMES[name]} worse than assuming that nothing changes."
            return FitFor.LOCAL, reason, f"Add ordinary days with jams. {check}"
        if judged.forecast[name] > FORECAST_ALLOWANCE * LOST_ERRORS[name]:
            reason = f"Its forecasts miss the {NAMES[name]} by far."
            return FitFor.LOCAL, reason, f"Add ordinary days with jams. {check}"
    return FitFor.PLANS, "It forecast the hours that it was not fitted to well enough.", ""
