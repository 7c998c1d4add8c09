"""Says why the counts along a road do not add up: a station's bias, or a ramp that the file lacks.

The explanation with the fewest vehicles in it is taken. So one odd station is blamed itself, but a
step that the next stations share is a ramp. A ramp that the file has, and nothing counts, may carry
whatever it takes, and so never puts the blame on a station.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from estimation.calibration.draft import LEAST_BIAS, DataFinding, FindingKind, NetworkDraft
from estimation.calibration.observations import Observations, RawReadings, vehicles_by_segment
from estimation.flow_balance import MOST_RAMP_VPH, FlowBalance
from motorway.layout.detectors import Detectors
from motorway.layout.gaps import NONE, Gaps, at
from motorway.layout.road import Road
from motorway.missing import nan_mean
from motorway.physics.equations import model_of
from motorway.units import SECONDS_PER_HOUR, Array, Indices, Mask

BLOCK_S, MOST_BLOCKS = 900.0, 192  # counts are compared over the busiest of these
COMPLETE_SHARE = 0.9  # of a block, for a detector's mean to count
# The cost of explaining one vehicle, where a station's miscount costs 1: by an uncounted ramp that
# the file has, by an unknown ramp beside a known one, and by an unknown ramp anywhere else.
GUESSED_COST, BESIDE_COST, UNKNOWN_COST = 0.1, 0.8, 1.4
LEAST_RAMP_SHARE, LEAST_RAMP_VPH = 0.05, 150.0  # counts that differ by less show no ramp
UNSTEADY_RATIO, LARGEST_BIAS = 0.1, 0.6  # no factor mends a bias that varies, or errs, by more
NOTABLE_BIAS = 0.05
# In fewer blocks one growing jam passes for a miscount, and in lighter traffic chance does.
LEAST_BLOCKS, LEAST_STATION_VPH = 3, 300.0
RAMP_LANE_VPH = 1800


@dataclass(frozen=True)
class Imbalance:
    """Per stretch from one counting station to the next."""

    first: Indices
    last: Indices
    gained_vph: Array  # beyond what was counted in; 0 unless it keeps its sign
    least_vph: Array  # what its uncounted ramps may add
    most_vph: Array
    nodes: list[list[str]]


def with_counts_mended(
    road: Road, recorded: RawReadings, adds_ramps: bool = True
) -> tuple[Road, list[DataFinding]]:
    mended, findings, splits = _reconciled(road, recorded.through(road), adds_ramps)
    if len(unmendable := _unmendable(mended, recorded.through(mended), road)):
        draft = NetworkDraft(road)
        for n in unmendable:
            draft.distrust(n, "flow_vph")
        # The first splits stand, since the stations that showed them may be among these.
        mended, findings, _ = _reconciled(draft.road(), recorded.through(draft.road()), adds_ramps)
        for name in (road.network.detectors[n].id for n in unmendable):
            text = f"{name}: no one factor makes its counts agree with its neighbours'."
            change = "They are no longer used."
            findings.append(
                DataFinding(FindingKind.STATION, name, text, change, "Check its loops.")
            )
    return mended, findings + splits


def _reconciled(
    road: Road, observed: Observations, adds_ramps: bool
) -> tuple[Road, list[DataFinding], list[DataFinding]]:
    """The mended road, its findings, and the missing ramps for which the file has no node."""
    detectors, draft, findings, splits = Detectors(road), NetworkDraft(road), [], []
    flow_vph, filling_vph = _busy_means(observed, road, detectors, BLOCK_S)
    names, own_vph = detectors.mainline_ids, nan_mean(flow_vph)[detectors.mainline.detector]
    stretches = _imbalance(road, detectors, flow_vph, filling_vph)

    def ramps(ramp_vph: Array) -> Iterator[tuple[int, list[str], float, str]]:
        for first, last, nodes, vph in zip(
            stretches.first, stretches.last, stretches.nodes, ramp_vph, strict=True
        ):
            if adds_ramps and abs(vph) > max(LEAST_RAMP_SHARE * own_vph[first], LEAST_RAMP_VPH):
                text = (
                    f"About {round(abs(vph), -1):,.0f} veh/h {'join' if vph > 0 else 'leave'} "
                    f"between {names[first]} and {names[last]} that nothing counts. The file "
                    "probably lacks a ramp there"
                )
                yield first, nodes, vph, text

    missed_vph, ramp_vph = _cheapest(stretches, len(own_vph), road, needs_node=True)
    own_missed_vph, anywhere_vph = _cheapest(stretches, len(own_vph), road, needs_node=False)
    for first, nodes, _, text in ramps(anywhere_vph):
        if not nodes:
            link = road.motorway_links[road.link_of_segment[detectors.mainline.place[first]]].id
            cure = f"Split {link} at that ramp in the original file, add the ramp, and calibrate."
            splits.append(
                DataFinding(FindingKind.RAMP, link, f"{text}, and a node for it.", cure=cure)
            )
    for first, nodes, vph, text in ramps(ramp_vph):
        name = _add_ramp(draft, road, nodes, vph, own_vph[first])
        change = f"'{name}' now stands for them."
        findings.append(
            DataFinding(FindingKind.RAMP, name, f"{text}, or a ramp's loop miscounts.", change)
        )

    factors = np.ones(len(detectors.ids))
    factors[detectors.mainline.detector] = np.where(
        missed_vph == 0, 1, own_vph / np.maximum(own_vph + missed_vph, 1)
    )
    draft.scale("flow_factor", np.where(abs(factors - 1) < LEAST_BIAS, 1, factors), 0.2, 5)
    for n, factor in enumerate(factors[detectors.mainline.detector]):
        if abs(factor - 1) >= NOTABLE_BIAS:
            side = "more" if factor > 1 else "fewer"
            text = (
                f"{names[n]} counts {abs(factor - 1):.0%} {side} vehicles than its neighbours imply"
            )
            cure = "Check its loops, and whether the file lacks a ramp beside it."
            if splits and abs(own_missed_vph[n]) < NOTABLE_BIAS * own_vph[n]:
                text, cure = f"{text}, which the missing ramp would explain", ""
            change = "Its flow_factor now corrects that."
            findings.append(DataFinding(FindingKind.BIAS, names[n], f"{text}.", change, cure))
    return draft.road(), findings, splits


def _busy_means(
    observed: Observations, road: Road, detectors: Detectors, block_s: float
) -> tuple[Array, Array]:
    """A row per busy block of time: each detector's flow, and what each segment kept, as a flow."""
    number = observed.period * observed.period_s // block_s
    blocks = [observed.rows(np.flatnonzero(number == block)) for block in np.unique(number)]
    flow_vph = np.array([_mean_flows_vph(it) for it in blocks])
    load = np.nansum(flow_vph[:, detectors.mainline.detector], axis=1)
    most = min(round(MOST_BLOCKS * BLOCK_S / block_s), int((load >= load.max() / 2).sum()))
    busiest = np.argsort(-load)[:most]
    return flow_vph[busiest], np.array([_filling_vph(blocks[n], road, detectors) for n in busiest])


def _mean_flows_vph(observed: Observations) -> Array:
    """Means over different minutes do not balance, so a detector with gaps has none."""
    is_complete = np.isfinite(observed.flow_vph).mean(axis=0) >= COMPLETE_SHARE
    shared = np.isfinite(observed.flow_vph[:, is_complete]).all(axis=1)
    return np.where(is_complete, nan_mean(observed.flow_vph[shared]), np.nan)


def _filling_vph(observed: Observations, road: Road, detectors: Detectors) -> Array:
    first, last = vehicles_by_segment(observed.rows(np.array([0, -1])), road, detectors)
    return (last - first) / (len(observed.period) * observed.period_s / SECONDS_PER_HOUR)


def _imbalance(road: Road, detectors: Detectors, flow_vph: Array, filling_vph: Array) -> Imbalance:
    gaps, stations = Gaps(road, detectors), detectors.mainline.detector
    counts = np.isfinite(flow_vph[:, stations]).mean(axis=0) > 0.25
    # A ramp's loop that is mostly missing is left out altogether, so that all blocks are alike.
    is_present = np.isfinite(flow_vph).mean(axis=0) > 0.5
    is_present[stations] = counts
    flow_vph = np.where(is_present, flow_vph, np.nan)
    last, spanned = gaps.downstream(counts, np.eye(len(stations)))
    _, entrances, exits = gaps.ramp_sums(nan_mean(flow_vph)) @ spanned
    gained_vph = []
    for row, kept_vph in zip(flow_vph, filling_vph, strict=True):
        net_vph, *uncounted = gaps.ramp_sums(row) @ spanned
        net_vph -= np.array([np.trapezoid(kept_vph[it]) for it in gaps.segments]) @ spanned
        own_vph = at(row[stations], last) - row[stations] - net_vph
        gained_vph.append(np.where(sum(uncounted) == entrances + exits, own_vph, np.nan))
    first = np.flatnonzero((last != NONE) & np.isfinite(gained_vph).any(axis=0))
    # A jam that grows between two stations holds vehicles for a while, but a miscount lasts.
    low, middle, high = np.reshape(
        [np.nanpercentile(by_block, (10, 50, 90)) for by_block in np.transpose(gained_vph)[first]],
        (-1, 3),
    ).T
    passing_vph = nan_mean(flow_vph)[stations][first]
    is_lasting = (low * high > 0) | (abs(middle) > (high - low) / 2)
    is_busy = np.fmax(passing_vph, nan_mean(flow_vph)[stations][last[first]]) >= LEAST_STATION_VPH
    nodes = [
        [node for gap in np.flatnonzero(spanned[:, n]) for node in gaps.nodes[gap]] for n in first
    ]
    return Imbalance(
        first,
        last[first],
        np.where(is_lasting & is_busy & (len(flow_vph) >= LEAST_BLOCKS), middle, 0),
        -passing_vph * np.minimum(exits[first], 1),
        np.maximum(passing_vph, 2 * MOST_RAMP_VPH) * entrances[first],
        nodes,
    )


def _cheapest(
    stretches: Imbalance, stations: int, road: Road, needs_node: bool
) -> tuple[Array, Array]:
    """The vehicles that each station misses, and that an unknown ramp adds to each stretch."""
    if not (count := len(stretches.first)):
        return np.zeros(stations), np.zeros(0)
    each, own = np.eye(stations), np.eye(count)
    effects = np.hstack([each[stretches.first] - each[stretches.last], own, own])
    ramps = {origin.node for origin in road.network.origins} | {
        exit_.node for exit_ in road.network.exits
    }
    unknown_cost = [
        BESIDE_COST if ramps.intersection(nodes) else UNKNOWN_COST for nodes in stretches.nodes
    ]
    costs = np.r_[np.ones(stations), unknown_cost, np.full(count, GUESSED_COST)]
    unknown_most = [0 if needs_node and not it else np.inf for it in stretches.nodes]
    free = np.r_[np.full(stations, np.inf), unknown_most]
    most = np.r_[free, stretches.most_vph, free, -stretches.least_vph]
    found = linprog(
        np.tile(costs, 2),
        A_eq=sparse.csr_array(np.hstack([effects, -effects])),
        b_eq=stretches.gained_vph,
        bounds=np.c_[np.zeros(len(most)), most],
    )
    added, taken = np.split(found.x if found.success else 0 * np.tile(costs, 2), 2)
    missed_vph, ramp_vph, _ = np.split(added - taken, [stations, stations + count])
    return missed_vph, ramp_vph


def _add_ramp(
    draft: NetworkDraft, road: Road, nodes: list[str], vph: float, passing_vph: float
) -> str:
    """At the node that has a ramp of its kind, or else where the lanes change most in its sense."""
    section = "origins" if vph > 0 else "exits"
    alike = {it.node for it in getattr(road.network, section)}

    def likelihood(node: str) -> tuple[bool, float]:
        return node in alike, vph * (road.links_from[node][0].lanes - road.links_to[node][0].lanes)

    node = max(nodes, key=likelihood)
    name = f"uncounted-{'on' if vph > 0 else 'off'}-{node}"
    if name not in {it.id for it in getattr(road.network, section)}:
        lanes = int(vph // MOST_RAMP_VPH) + 1
        own: dict[str, float] = {"lanes": lanes, "capacity_vph": RAMP_LANE_VPH * lanes}
        if vph < 0:
            taken = sum(exit_.share or 0 for exit_ in road.network.exits if exit_.node == node)
            own = {"share": round(min(float(-vph / passing_vph), 1 - taken), 3)}
        draft.add(section, {"id": name, "node": node} | own)
    return name


def _unmendable(mended: Road, observed: Observations, before: Road) -> Indices:
    """The stations whose counts no factor mends: their bias varies by the hour, or is too large."""
    detectors = Detectors(mended)
    stations, balance = detectors.mainline.detector, FlowBalance(model_of(mended), detectors)
    flow_vph, filling_vph = _busy_means(observed, mended, detectors, SECONDS_PER_HOUR)
    implied_vph = np.array(list(map(balance.implied_counts_vph, flow_vph, filling_vph)))
    ratios = flow_vph[:, stations] / np.where(implied_vph >= LEAST_STATION_VPH, implied_vph, np.nan)
    spread = np.sqrt(nan_mean((ratios - nan_mean(ratios)) ** 2))
    bias = (detectors.flow_factor / Detectors(before).flow_factor - 1)[stations]
    is_unmendable: Mask = (spread > UNSTEADY_RATIO) | (abs(bias) > LARGEST_BIAS)
    return stations[is_unmendable]
