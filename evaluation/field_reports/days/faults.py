"""Detector faults that look like light traffic. A report finds each from its very start."""

import warnings

import numpy as np
from scipy.ndimage import binary_opening

from motorway.missing import known_or, mean_of, nan_mean
from motorway.units import Array, Mask

DEAD_MIN = 15
BUSY_LANE_VPH = 300.0  # while the road carries this, no lane stays empty for so long
STANDING_OCCUPANCY_PCT = 20.0
FROZEN_ROWS = 6
# The range of a station's reading, over what the other stations and days suggest for it.
PLAUSIBLE_COUNT_SHARES, PLAUSIBLE_SPEED_SHARES = (0.8, 1.3), (0.6, 1.6)
USUAL_QUANTILE = 0.75  # faults mostly lose vehicles, and may last for half of the days
LIGHT_LANE_VPH, LIGHT_VEH_KM_LANE, LEAST_LIGHT_ROWS = 500.0, 6.0, 12


def lasting(holds: Mask, rows: int) -> Mask:
    """Keeps only the spells that last for so many rows or more."""
    return binary_opening(holds, np.ones((rows,) + (1,) * (holds.ndim - 1)))


def dead_loops(lane_vph: Array, occupancy_pct: Array, is_mainline: Mask) -> Mask:
    """By minute and loop: it counts nobody on a busy mainline, or on a ramp all day."""
    is_empty = (lane_vph == 0) & ~(occupancy_pct >= STANDING_OCCUPANCY_PCT)
    is_busy = nan_mean(lane_vph[:, is_mainline], axis=1) >= BUSY_LANE_VPH
    on_ramp = is_empty & ~(lane_vph > 0).any(axis=0)
    return np.where(is_mainline, lasting(is_empty & is_busy[:, None], DEAD_MIN), on_ramp)


def frozen_stations(flow_vph: Array) -> Mask:
    """By row and station: it repeats its count, while most of the others change."""
    change = np.abs(np.diff(flow_vph, axis=0, prepend=np.nan))
    is_same = (change < 1e-6) & (flow_vph > 0)
    others_change = (change >= 1e-6).sum(axis=1) > is_same.sum(axis=1)
    return lasting(is_same & others_change[:, None], FROZEN_ROWS)


def count_levels(flow_vph: Array) -> Array:
    """What each station counted over a day, for each vehicle at the average station."""
    average_vph = known_or(nan_mean(flow_vph, axis=1))
    return mean_of(known_or(flow_vph).sum(axis=0), average_vph @ np.isfinite(flow_vph))


def miscounting_stations(levels: Array) -> Mask:
    """By day and station: its `count_levels` is unusual, as when one of its lanes has failed."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all-NaN stations
        usual = np.nanquantile(levels, USUAL_QUANTILE, axis=0, method="higher")
    return _unlike_the_others(mean_of(levels, usual), PLAUSIBLE_COUNT_SHARES)


def mistiming_stations(lane_vph: Array, veh_km_lane: Array, free_kmh: Array) -> Mask:
    """By station, over a day: while the road is nearly empty, its speed is far from the others'."""
    is_light = (lane_vph < LIGHT_LANE_VPH) & (_median(veh_km_lane) < LIGHT_VEH_KM_LANE)
    is_light &= is_light.sum(axis=0) >= LEAST_LIGHT_ROWS
    speed_share = np.where(is_light, mean_of(lane_vph, veh_km_lane) / free_kmh, np.nan)
    return _unlike_the_others(_median(speed_share.T)[:, 0], PLAUSIBLE_SPEED_SHARES)


def _unlike_the_others(by_station: Array, plausible: tuple[float, float]) -> Mask:
    share = mean_of(by_station, _median(by_station))
    return (share < plausible[0]) | (share > plausible[1])


def _median(values: Array) -> Array:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmedian(values, axis=-1, keepdims=True)
