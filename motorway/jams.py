"""What a jam is, where its head is, and what delay is, for every layer and report."""

import numpy as np

from motorway.units import Array, Mask

# At capacity, METANET's default diagram runs at exp(-1 / 2.34) of the free speed.
JAM_SPEED_SHARE = 0.65
HEAD_GAIN_KMH = 20.0


def jam_speed_kmh(free_speed_kmh: Array | float) -> Array:
    """Slower traffic is jammed. So keeping to a low speed limit is no jam."""
    return np.multiply(JAM_SPEED_SHARE, free_speed_kmh)


def is_jam_head(speed_kmh: Array, ahead_kmh: Array, jam_kmh: Array) -> Mask:
    """The downstream end of a jam: traffic is jammed here, and clearly faster ahead."""
    return (speed_kmh < jam_kmh) & (ahead_kmh > speed_kmh + HEAD_GAIN_KMH)


def delay_veh_h(spent_veh_h: Array, distance_veh_km: Array, reference_kmh: Array | float) -> Array:
    """The time spent, less what that distance takes at the reference speed. Negative if faster."""
    return spent_veh_h - distance_veh_km / reference_kmh
