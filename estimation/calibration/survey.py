"""Mends what no traffic model could explain, before one is fitted: the stations, ramps and lanes.

A fit that is left to make up for these does so with parameters that no motorway has.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from estimation.calibration.draft import Cause, Draft, Finding
from estimation.calibration.lane_counts import with_lanes_mended
from estimation.calibration.loop_biases import (
    with_jam_speeds_mended,
    with_lengths,
    with_speeds_mended,
)
from estimation.calibration.miscounts import with_counts_mended
from estimation.calibration.observations import Recorded, record, unsteady_speeds
from estimation.health.verdicts import FaultRecord
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.readings import Batch


@dataclass(frozen=True)
class Survey:
    road: Road  # with the given physics
    recorded: Recorded
    faults: list[FaultRecord]
    findings: list[Finding]


def survey(road: Road, batches: Iterable[Batch]) -> Survey:
    """It reads the batches more than once."""
    loops: set[tuple[str, int | None]] = set()

    def noted() -> Iterator[Batch]:
        for batch in batches:
            loops.update((it.detector, it.lane) for it in batch.readings if it.lane is not None)
            yield batch

    recorded, _ = record(noted(), road, doubts_speeds=False)
    reporting = np.array(
        [sum(it == own for it, _ in loops) for own in Detectors(road).ids], np.intp
    )
    mended, findings = _counts_and_speeds(road, recorded)
    relaned, lane_findings = with_lanes_mended(mended, recorded, reporting)
    if lane_findings:  # lanes without a loop were filled in, so the counts change too
        draft = Draft(road)
        for link in relaned.network.links:
            draft.links[link.id]["lanes"] = link.lanes
        recorded, _ = record(batches, draft.road(), doubts_speeds=False)
        mended, findings = _counts_and_speeds(draft.road(), recorded)
    mended, jam_findings = with_jam_speeds_mended(with_lengths(mended, recorded), recorded)
    # A bias casts doubt on sound stations too, so only what is still doubted now is at fault.
    recorded, faults = record(batches, mended)
    mended, speed_findings = _without_unsteady_speeds(mended, recorded, faults)
    findings = sorted([*findings, *lane_findings, *jam_findings, *speed_findings])
    return Survey(mended, recorded, faults, findings)


def _counts_and_speeds(road: Road, recorded: Recorded) -> tuple[Road, list[Finding]]:
    road, count_findings = with_counts_mended(road, recorded)
    road, speed_findings = with_speeds_mended(road, recorded)
    return road, [*count_findings, *speed_findings]


def _without_unsteady_speeds(
    road: Road, recorded: Recorded, faults: list[FaultRecord]
) -> tuple[Road, list[Finding]]:
    detectors, draft, findings = Detectors(road), Draft(road), []
    for name in sorted(unsteady_speeds(faults, len(recorded.period) * recorded.period_s)):
        draft.distrust(detectors.index[name], "speed_kmh", "occupancy_pct")
        text = (
            f"{name}: its speeds often disagree with both neighbours', so they and its "
            "occupancy are not used. Check its loops."
        )
        findings.append(Finding(Cause.STATION, name, text))
    return draft.road(), findings
