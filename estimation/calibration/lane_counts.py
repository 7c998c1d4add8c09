"""Finds links whose stations do not suit the lanes that the file gives them.

Too many lanes show as vehicles that seem too long, or as a bottleneck that carries too little. Too
few show as vehicles that seem too short, or as more traffic than those lanes could carry.
"""

import numpy as np

from estimation.calibration.draft import DataFinding, FindingKind, NetworkDraft
from estimation.calibration.loop_biases import effective_lengths_m
from estimation.calibration.observations import Observations, RawReadings, carried_vph
from motorway.files.network import Physics
from motorway.jams import is_jam_head
from motorway.layout.detectors import Detectors
from motorway.layout.gaps import Gaps, at
from motorway.layout.road import Road
from motorway.missing import known_or, nan_median
from motorway.units import Array, Indices, Mask

# Each count of lanes gets a cost, which is its negative log-likelihood.
WRONG_LANE_COST = 3.0  # about one link in twenty has a lane too many or too few in the file
FREEDOM = 4  # degrees of freedom of Student's t for the lengths: loops can be odd for other reasons
USUAL_LENGTHS_M, LEAST_LENGTH_SCATTER = (4.0, 8.2), 0.06
MOST_LANE_VPH, EXCESS_SCATTER = 2400.0, 0.04
BOTTLENECK_LANE_VPH, BOTTLENECK_SCATTER = 1850.0, 0.12
LEAST_HEAD_S = 1200.0


def with_lanes_mended(
    road: Road, recorded: RawReadings, reporting_lanes: Indices
) -> tuple[Road, list[DataFinding]]:
    """`reporting_lanes` is per detector, and 0 where a feed gives no single lanes."""
    detectors, observed, draft = Detectors(road), recorded.through(road), NetworkDraft(road)
    findings = []
    stations, place = detectors.mainline.detector, detectors.mainline.place
    odd_length = _odd_lengths(effective_lengths_m(road, recorded, is_cautious=False)[stations])
    # A station's miscount may or may not show in its occupancy. A lane that was filled in does not.
    is_whole = reporting_lanes[stations] == 0
    as_counted = odd_length - np.log(detectors.flow_factor[stations]) * is_whole
    odd_length = np.where(abs(as_counted) < abs(odd_length), as_counted, odd_length)
    scatter = max(LEAST_LENGTH_SCATTER, 2 * float(known_or(nan_median(abs(odd_length)))))
    top_vph, discharges = carried_vph(observed, road, detectors)[place], _discharges(road, observed)
    for n, link in enumerate(road.motorway_links):
        own = np.flatnonzero(road.link_of_segment[place] == n)
        reporting = int(reporting_lanes[stations[own]].max(initial=0))
        listed = max((len(road.network.detectors[it].loops) for it in stations[own]), default=0)
        names = ", ".join(detectors.mainline_ids[it] for it in own)
        if 0 < listed < link.lanes:  # two of the user's own statements, so neither is overruled
            text = f"{link.id} has {link.lanes} lanes, but at most {listed} loops at {names}."
            cure = "Correct its lanes, or list a loop for each lane."
            findings.append(DataFinding(FindingKind.LANES, link.id, text, cure=cure))
        if not len(own) or reporting == link.lanes or listed:
            continue
        lanes = np.arange(max(link.lanes - 2, min(link.lanes, 2)), min(link.lanes + 2, 20) + 1)
        by_length = ((odd_length[own, None] + np.log(lanes / link.lanes)) / scatter) ** 2
        lane_vph = np.maximum(top_vph[own].max(), 1) / lanes
        cost = WRONG_LANE_COST * abs(lanes - link.lanes)
        cost += known_or((FREEDOM + 1) / 2 * np.log1p(by_length / FREEDOM)).sum(axis=0)
        cost += (np.log(np.maximum(lane_vph / MOST_LANE_VPH, 1)) / EXCESS_SCATTER) ** 2 / 2
        if discharges[own].any() and top_vph[own].any():
            cost += (np.log(lane_vph / BOTTLENECK_LANE_VPH) / BOTTLENECK_SCATTER) ** 2 / 2
        if (best := int(lanes[cost.argmin()])) != link.lanes:
            draft.links[link.id]["lanes"] = best
            text = f"{link.id} probably has {best} lanes, not {link.lanes}, by what {names} read."
            change = f"The calibrated file has {best}."
            findings.append(
                DataFinding(FindingKind.LANES, link.id, text, change, "Check that on a map.")
            )
    return draft.road(), findings


def _odd_lengths(lengths_m: Array) -> Array:
    """The logarithm of each over the road's usual one, or over the default if that is odd too."""
    usual_m = float(nan_median(lengths_m))
    if not USUAL_LENGTHS_M[0] < usual_m < USUAL_LENGTHS_M[1]:
        usual_m = Physics().effective_length_m
    return np.log(lengths_m / usual_m)


def _discharges(road: Road, observed: Observations) -> Mask:
    """Per station, whether it often lay just past a jam's head, with no narrower road between."""
    detectors = Detectors(road)
    gaps, speed_kmh = Gaps(road, detectors), observed.speed_kmh[:, detectors.mainline.detector]
    before_kmh = at(speed_kmh, gaps.before)
    jam_kmh = at(detectors.jam_speed_kmh[detectors.mainline.detector], gaps.before)
    is_past_head = is_jam_head(before_kmh, speed_kmh, jam_kmh)
    narrowest = np.array([road.lanes[it].min(initial=np.inf) for it in gaps.segments])
    is_narrowest = road.lanes[detectors.mainline.place] <= at(narrowest, gaps.before)
    has_exit = at((gaps.leaves.any(axis=1) | gaps.has_junction).astype(float), gaps.before) > 0
    return is_narrowest & ~has_exit & (is_past_head.sum(axis=0) * observed.period_s >= LEAST_HEAD_S)
