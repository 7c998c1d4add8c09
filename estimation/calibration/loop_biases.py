"""What a station's own readings show of it: its speed's bias, and its loops' effective length."""

import math

import numpy as np

from estimation.calibration.draft import DataFinding, FindingKind, NetworkDraft
from estimation.calibration.observations import RawReadings
from estimation.health.loop_lengths import is_steady, probe_speeds, runs_freely
from motorway.layout.detectors import Detectors, SpeedBias
from motorway.layout.road import Road
from motorway.missing import known_or, mean_of, nan_mean, nan_median
from motorway.units import Array, Mask

NEIGHBOURS = 5  # how many stations, itself included, a station's speed is compared with
LARGEST_LINK_DIFFERENCE = 0.15  # a free speed further from the neighbours' is the station's fault
LARGEST_SPEED_FACTOR = 1.45  # or its inverse: a station that errs by more is broken
NOTABLE_SPEED_BIAS, NOTABLE_JAM_FACTOR = 0.08, 1.25
# The weight of the prior that a station is like the others, as an amount of data.
LENGTH_PRIOR_S, JAM_PRIOR_S, PROBES_PRIOR_VEH = 1800.0, 900.0, 5.0
# A single loop that reads slow in light traffic may have long loops, or slow traffic.
LENGTH_SHARE = 0.8
LEAST_LENGTH_DIFFERENCE, LEAST_JAM_FACTOR = 0.03, 1.05
JAM_FACTORS = np.arange(1, 2.01, 0.05)
FASTEST_USUAL_WAVE_KMH = 22.0
SPEEDS_UNUSED = "Its speeds and its occupancy are no longer used."


def with_speeds_mended(road: Road, recorded: RawReadings) -> tuple[Road, list[DataFinding]]:
    """Finds speed factors. A link has one free speed, so its stations' differences are biases."""
    detectors, observed, draft = Detectors(road), recorded.through(road), NetworkDraft(road)
    stations, place = detectors.mainline.detector, detectors.mainline.place
    density = known_or(
        observed.any_density(detectors),
        mean_of(recorded.flow_vph / detectors.lanes, observed.speed_kmh),
    )
    is_light = runs_freely(density, detectors) & np.isfinite(recorded.speed_kmh)
    own = nan_median(np.where(is_light, observed.speed_kmh, np.nan))[stations]
    own /= road.parameters.free_speed_kmh[place]
    apart_km = np.where(
        np.isnan(own), np.inf, abs(detectors.station_km - detectors.station_km[:, None])
    )
    around = nan_median(own[np.argsort(apart_km)[:, :NEIGHBOURS]].T)
    links = road.link_of_segment[place]
    alike = np.where(abs(own / around - 1) > LARGEST_LINK_DIFFERENCE, np.nan, own)
    on_link = nan_median(np.where(links == links[:, None], alike[:, None], np.nan))
    factors = np.ones(len(detectors.ids))
    factors[stations] = own / known_or(on_link, around)
    findings = []
    for n in np.flatnonzero(abs(factors - 1) >= NOTABLE_SPEED_BIAS).tolist():
        name, side = detectors.ids[n], "high" if factors[n] > 1 else "low"
        text = f"{name} reads speeds {abs(factors[n] - 1):.0%} {side} in light traffic."
        if abs(math.log(factors[n])) < math.log(LARGEST_SPEED_FACTOR):
            findings.append(
                DataFinding(FindingKind.BIAS, name, text, "Its speed_factor now corrects that.")
            )
        else:
            factors[n] = 1
            draft.distrust(n, "speed_kmh", "occupancy_pct")
            cure = "Check its loops, and its unit."
            findings.append(DataFinding(FindingKind.STATION, name, text, SPEEDS_UNUSED, cure))
    draft.scale("speed_factor", factors, 0.2, 5)
    return draft.road(), findings


def effective_lengths_m(road: Road, recorded: RawReadings, is_cautious: bool = True) -> Array:
    """Per detector that spans the road, by its own speed, by probes', or by the free speed.

    NaN where nothing shows it. With `is_cautious`, the free speed counts only as weak evidence.
    """
    detectors, observed = Detectors(road), recorded.through(road)
    lane_vph, density = (
        recorded.flow_vph / detectors.flow_factor / detectors.lanes,
        observed.density,
    )
    is_measured = np.isfinite(recorded.speed_kmh)
    own_kmh = np.where(is_measured, detectors.speed_bias.true_kmh(recorded.speed_kmh), np.nan)
    lane_vph[np.isnan(observed.flow_vph) & is_measured] = np.nan  # a miscount is no length

    def length_m(speed_kmh: Array, weight: Array | Mask) -> tuple[Array, Array]:
        weight = weight * (speed_kmh * density * lane_vph > 0)
        sums = (
            np.sum(known_or(weight * values), axis=0) for values in (speed_kmh * density, lane_vph)
        )
        return mean_of(*sums) * detectors.effective_length_m, weight.sum(axis=0)

    by_own_m, _ = length_m(own_kmh, is_steady(own_kmh))
    probes = (
        probe_speeds(observed.measurements(n, detectors), detectors) for n in range(len(density))
    )
    by_probes_m, vehicles = length_m(*np.swapaxes(list(probes), 0, 1))
    found_m = known_or(by_own_m, np.where(vehicles > PROBES_PRIOR_VEH, by_probes_m, np.nan))

    # Single loops are compared with each other, and with the stations whose lengths are known.
    free_kmh = road.parameters.free_speed_kmh[detectors.segment]
    by_free_m, rows = length_m(free_kmh + 0 * density, runs_freely(density, detectors))
    stations = detectors.mainline.detector
    # A loop that counts too few is covered for less of the time too.
    usual_m = detectors.flow_factor * known_or(
        nan_median(found_m[stations]), float(np.median(road.effective_length_m))
    )
    scale = known_or(*(nan_median((it / by_free_m)[stations]) for it in (found_m, usual_m)))
    free_s = rows * observed.period_s
    trust = (
        LENGTH_SHARE * free_s / (free_s + LENGTH_PRIOR_S)
        if is_cautious
        else free_s > LENGTH_PRIOR_S
    )
    by_free_m = known_or(scale * by_free_m, usual_m)
    is_single = np.isfinite(density).any(axis=0) & ~is_measured.any(axis=0)
    found_m = known_or(
        found_m, np.where(is_single, usual_m * (by_free_m / usual_m) ** trust, np.nan)
    )
    return np.where(detectors.spans_road, found_m, np.nan)


def with_lengths(road: Road, recorded: RawReadings) -> Road:
    """The road gets the stations' median, and each station its own where that differs."""
    detectors, draft = Detectors(road), NetworkDraft(road)
    found_m = effective_lengths_m(road, recorded).clip(2, 30)
    if np.isnan(usual_m := float(nan_median(found_m[detectors.mainline.detector]))):
        return road
    draft.model["effective_length_m"] = round(usual_m, 2)
    for link in draft.links.values():
        link.pop("effective_length_m", None)
    for detector, length_m in zip(draft.detectors, found_m, strict=True):
        if np.isnan(length_m):
            continue
        detector.pop("effective_length_m", None)
        if abs(length_m / usual_m - 1) >= LEAST_LENGTH_DIFFERENCE:
            detector["effective_length_m"] = round(float(np.clip(length_m, 2, 30)), 2)
    return draft.road()


def with_jam_speeds_mended(road: Road, recorded: RawReadings) -> tuple[Road, list[DataFinding]]:
    """A loop's speed in a jam is too high, so flow over that speed is too low a density.

    Occupancy shows by how much. Without one, it shows as waves that would be impossibly fast.
    """
    detectors, draft = Detectors(road), NetworkDraft(road)
    for detector in draft.detectors:
        detector.pop("jam_speed_factor", None)
    observed = recorded.through(draft.road())
    read_kmh = np.where(detectors.spans_road, recorded.speed_kmh / detectors.speed_factor, np.nan)
    true_kmh = mean_of(observed.flow_vph / detectors.lanes, observed.density)
    jam_kmh = detectors.jam_speed_kmh
    is_jam = (true_kmh < jam_kmh) & (true_kmh * read_kmh > 0)
    depth = np.where(is_jam, detectors.speed_bias.depth(true_kmh), 0)
    excess = np.log(np.where(is_jam, read_kmh, 1) / np.where(is_jam, true_kmh, 1))
    prior_rows = JAM_PRIOR_S / observed.period_s
    factors = np.exp((depth * excess).sum(axis=0) / ((depth**2).sum(axis=0) + prior_rows / 2))
    for n in np.flatnonzero(np.isnan(observed.density).all(axis=0)).tolist():
        factors[n] = _by_waves(observed.flow_vph[:, n], read_kmh[:, n], jam_kmh[n], prior_rows)
    draft.scale("jam_speed_factor", np.where(factors < LEAST_JAM_FACTOR, 1, factors), 1, 2.5)
    names = [
        name for name, by in zip(detectors.ids, factors, strict=True) if by >= NOTABLE_JAM_FACTOR
    ]
    text = (
        f"In stop-and-go traffic, these stations read speeds up to {factors.max() - 1:.0%} too "
        f"high: {', '.join(names)}."
    )
    change = "Their jam_speed_factor now corrects that."
    return draft.road(), [DataFinding(FindingKind.BIAS, names[0], text, change)] if names else []


def _by_waves(flow_vph: Array, read_kmh: Array, jam_kmh: float, least_rows: float) -> float:
    """The least factor with which its jams lie on a line of a usual slope from its highest flow."""
    is_jam = (read_kmh < jam_kmh) & (flow_vph > 0)
    if is_jam.sum() < max(least_rows, 3) or not is_steady(read_kmh).any():
        return 1.0
    top_vph, free_kmh = np.nanpercentile(flow_vph, 99), np.median(read_kmh[is_steady(read_kmh)])
    for factor in JAM_FACTORS:
        true_kmh = SpeedBias(np.ones(1), factor, np.array(free_kmh)).true_kmh(read_kmh[is_jam])
        crowding = np.median(flow_vph[is_jam] / true_kmh) - top_vph / free_kmh
        if top_vph - nan_mean(flow_vph[is_jam]) < FASTEST_USUAL_WAVE_KMH * crowding:
            break
    return float(factor)
