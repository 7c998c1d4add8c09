"""Chooses segments and a time step for which METANET's explicit scheme is stable.

The textbook rule, length > free speed x step (Margonis 3.1), is not enough. The anticipation term
carries disturbances at about v + sqrt(nu / tau x rho / (rho + kappa)), some 160 km/h. With too long
a step, free flow breaks into a checkerboard while the total time spent still looks plausible.
"""

import math
from functools import lru_cache

import numpy as np

from motorway.errors import InputError
from motorway.files.network import Link, Network, Physics
from motorway.units import SECONDS_PER_HOUR

TARGET_SEGMENT_KM = 0.5
STEPS_S = (10, 7.5, 6, 5, 3.75, 3, 2.5, 2, 1.5, 1, 0.5)  # each divides 30 s
# A step of our own choosing leaves room for the filter to raise the free speed.
STEP_MARGIN = 1.1


@lru_cache(maxsize=4096)
def longest_stable_step_s(physics: Physics, segment_km: float) -> float:
    """Von Neumann analysis of Margonis 3.2-3.5 around uniform traffic, from empty to critical.

    A mode with growth rate s that decays on the road must decay in the scheme too:
    |1 + T s| <= 1, so T <= -2 Re(s) / |s|^2.
    """
    critical, tau_h = physics.critical_density_veh_km_lane, physics.tau_s / SECONDS_PER_HOUR
    density, wave = np.meshgrid(np.linspace(0, critical, 11), np.linspace(np.pi / 4, np.pi, 13))
    load = density / critical
    speed = physics.free_speed_kmh * np.exp(-(load**physics.exponent) / physics.exponent)
    slope = -speed * load ** (physics.exponent - 1) / critical
    backward, forward = (1 - np.exp(-1j * wave)) / segment_km, (np.exp(1j * wave) - 1) / segment_km
    nu_km2_h = max(physics.nu_km2_h, physics.nu_denser_km2_h or 0)
    anticipation = nu_km2_h / (density + physics.kappa_veh_km_lane) * forward
    dynamics = np.array(
        [
            [-speed * backward, -density * backward],
            [(slope - anticipation) / tau_h, -1 / tau_h - speed * backward],
        ]
    )
    growth = np.linalg.eigvals(np.moveaxis(dynamics, (0, 1), (-2, -1)))
    decaying = growth[growth.real < 0]
    return float(np.min(-2 * decaying.real / np.abs(decaying) ** 2)) * SECONDS_PER_HOUR


def choose_segments(network: Network, link: Link) -> int:
    if link.segments is not None:
        return link.segments
    count = max(1, round(link.length_km / TARGET_SEGMENT_KM))
    step_s, physics = network.model.step_s or 0, network.physics_of(link)
    while count > 1 and longest_stable_step_s(physics, link.length_km / count) < step_s:
        count -= 1
    return count


def choose_step_s(network: Network, segment_counts: dict[Link, int]) -> float:
    """The stated step if it is stable on every link, or the longest that is."""
    limits_s = {
        link: longest_stable_step_s(network.physics_of(link), link.length_km / count)
        for link, count in segment_counts.items()
    }
    link = min(limits_s, key=limits_s.__getitem__)
    limit_s, stated_s = limits_s[link], network.model.step_s
    segment_m = 1000 * link.length_km / segment_counts[link]
    if limit_s < STEP_MARGIN * STEPS_S[-1]:
        raise InputError(
            f"link {link.id}: a segment of {segment_m:.0f} m is too short to simulate. "
            "Join the link to its neighbour, or give it fewer segments."
        )
    if stated_s is None:
        return next(step_s for step_s in STEPS_S if STEP_MARGIN * step_s <= limit_s)
    if stated_s > limit_s:
        raise InputError(
            f"model.step_s: a step of {stated_s:g} s is unstable on the {segment_m:.0f} m segments "
            f"of link {link.id}: small disturbances, which travel faster than the traffic, would "
            f"grow into false oscillations. Use at most {math.floor(limit_s * 10) / 10:g} s, or "
            "remove step_s to have it chosen."
        )
    return stated_s
