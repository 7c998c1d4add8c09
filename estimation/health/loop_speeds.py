"""The speed of traffic, where a loop's own mean overstates it.

A loop averages over the vehicles that pass. In stop-and-go traffic most pass while it moves, so
their mean speed can be twice that of the traffic, and flow over that speed is half its density.
Occupancy has no such bias.
"""

import numpy as np

from motorway.units import Array, Mask

STEADY_KMH = 70.0  # from here up, a loop's speed and its occupancy tell the same density
DENSE = 25.0  # veh/km/lane: in lighter traffic, a few lorries make the two differ
OVERSTATED = 1.25  # beyond the noise of three readings


def is_steady(speed_kmh: Array) -> Mask:
    """Where the ratio of occupancy to flow over speed shows a loop's effective length."""
    return speed_kmh > STEADY_KMH


def traffic_speed_kmh(lane_flow_vph: Array, speed_kmh: Array, density: Array) -> Array:
    """`density` is by occupancy, and NaN where there is none."""
    by_occupancy_kmh = lane_flow_vph / np.maximum(density, DENSE)
    is_overstated = (density > DENSE) & (
        (speed_kmh > OVERSTATED * by_occupancy_kmh) | (lane_flow_vph == 0)  # it stands on the loop
    )
    return np.where(is_overstated, by_occupancy_kmh, speed_kmh)
