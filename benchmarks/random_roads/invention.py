"""Invents a corridor for any number. The order of the draws fixes which one that is."""

from dataclasses import replace

import numpy as np

from benchmarks.random_roads.corridor import Corridor, Link, Ramp

MAIN_LOAD = 0.92  # at most, of the first link
BUSIEST_RAMP_VPH, LEAST_EXIT_SHARE = 1000, 0.03


def random_corridor(number: int) -> Corridor:
    draw = np.random.default_rng([number, 0])
    lanes = int(draw.choice([2, 3, 3, 4]))
    free_speed_kmh, lane_vph = draw.uniform(92, 118), draw.uniform(1900, 2300)
    jam_density, drop, shape = draw.uniform(125, 165), draw.uniform(0.08, 0.2), draw.uniform(25, 45)
    ramp_share_of_drop, interval_s = draw.choice([0, 0.5]), int(draw.choice([20, 30, 30, 60]))
    has_speeds, loop_length_m = draw.random() < 0.7, draw.uniform(5.8, 7.2)
    links, ramps, exit_shares = _layout(draw, lanes, lane_vph)
    links = [it._replace(capacity_factor=draw.uniform(0.97, 1.03)) for it in links]
    load, peak_min = draw.uniform(0.99, 1.04), draw.uniform(25, 45)
    count, spacing = sum(it.cells for it in links), int(draw.choice([1, 1, 2, 3]))
    corridor = Corridor(
        number=number,
        links=tuple(links),
        ramps=tuple(ramps),
        exit_shares=exit_shares,
        stations=tuple(sorted({*range(0, count, spacing), count - 1})),
        main_peak_vph=MAIN_LOAD * (lane_vph * lanes * links[0].capacity_factor),
        peak_min=peak_min,
        free_speed_kmh=free_speed_kmh,
        jam_density_veh_km_lane=jam_density,
        capacity_drop=drop,
        ramp_share_of_drop=ramp_share_of_drop,
        shape=shape,
        interval_s=interval_s,
        has_speeds=has_speeds,
        loop_length_m=loop_length_m,
    )
    return _loaded(corridor, load)


def _layout(
    draw: np.random.Generator, lanes: int, lane_vph: float
) -> tuple[list[Link], list[Ramp], dict[int, float]]:
    links = [Link(int(draw.integers(3, 5)), lanes, lane_vph)]
    ramps: list[Ramp] = []
    exit_shares: dict[int, float] = {}
    for _ in range(draw.integers(2, 7)):
        if draw.random() < 0.85:
            exit_shares[sum(it.cells for it in links) - 1] = draw.uniform(0.08, 0.24)
            links.append(Link(1, lanes, lane_vph))
        cell = sum(it.cells for it in links)
        peak_vph, room_veh = draw.uniform(500, 950), int(draw.integers(30, 100))
        ramps.append(Ramp(cell, peak_vph, room_veh, draw.random() < 0.88 or not ramps))
        if draw.random() < 0.15:  # a bypass lane for car pools
            ramps.append(Ramp(cell, draw.uniform(150, 300), 0, is_metered=False))
        links.append(Link(int(draw.integers(2, 6)), lanes, lane_vph))
    if lanes > 2 and draw.random() < 0.3:
        links.append(Link(2, lanes - 1, lane_vph))
    return links, ramps, exit_shares


def _loaded(road: Corridor, load: float) -> Corridor:
    """With the demands that bring its busiest bottleneck to this share of its capacity."""
    while road.peak_load < load and road.ramp_peak_vph.max() < BUSIEST_RAMP_VPH:
        ramps = tuple(ramp._replace(peak_vph=ramp.peak_vph * 1.01) for ramp in road.ramps)
        road = replace(road, ramps=ramps)
    while road.peak_load < load and max(road.exit_shares.values(), default=0) > LEAST_EXIT_SHARE:
        road = replace(road, exit_shares={n: 0.98 * it for n, it in road.exit_shares.items()})
    while road.peak_load > load and road.main_peak_vph > 10:  # its ramps alone may be too much
        road = replace(road, main_peak_vph=road.main_peak_vph - 10)
    return road
