"""The list of detectors to distrust, as replay and calibration report it."""

from collections.abc import Sequence

from estimation.flow_balance import MISCOUNT_SHARE
from estimation.health.verdicts import FaultRecord
from motorway.files.network import Network


def distrusted(network: Network, records: Sequence[FaultRecord]) -> list[dict[str, object]]:
    """Faults, the longest first; and large biases, which a calibrated network already corrects."""
    rows: list[dict[str, object]] = [
        {
            "detector": it.fault.detector,
            "lane": it.fault.lane,
            "test": it.fault.test,
            "quantity": it.fault.quantity,
            "reason": it.fault.reason,
            "hours": round(it.hours, 1),
            "first": it.first.astimezone(network.zone).isoformat(),
            "last": it.last.astimezone(network.zone).isoformat(),
        }
        for it in records
    ]
    for detector in network.detectors:
        if abs(bias := detector.flow_factor - 1) > MISCOUNT_SHARE:
            side = "high" if bias > 0 else "low"
            reason = f"counts {abs(bias):.0%} {side}, which the network file corrects"
            rows.append(
                {
                    "detector": detector.id,
                    "lane": None,
                    "test": "bias",
                    "quantity": "flow_vph",
                    "reason": reason,
                }
                | dict.fromkeys(("hours", "first", "last"))
            )
    return rows
