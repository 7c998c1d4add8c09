"""How long it takes to drive a route, and how far a driver can rely on that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.forecasting.travel_times import trip_h
from motorway.layout.road import Road
from motorway.missing import mean_of
from motorway.units import Array
from performance.days.shelf import PERIOD_H
from performance.days.stretches import Route
from performance.measures import catalogue as measures
from performance.measures.catalogue import Measure

SLOW_SHARE = 0.95
NEAR_SHARE = 0.04  # of the trips on either side, which give the percentile's slope


@dataclass(frozen=True)
class Trips:
    """One day's, for a start in each period."""

    minutes: Array
    share: Array  # of the day's traffic


def trips_along(route: Route, road: Road, flow_vph: Array, speed_kmh: Array) -> Trips:
    start_h = (np.arange(len(speed_kmh)) + 0.5) * PERIOD_H
    hours = trip_h((road.length_km / speed_kmh)[:, route.segments], PERIOD_H, start_h)
    traffic = flow_vph[:, route.segments] @ road.length_km[route.segments] + 1e-9
    return Trips(60 * hours, traffic / traffic.sum())


def free_minutes(route: Route, road: Road) -> float:
    return 60 * float(np.sum((road.length_km / road.parameters.free_speed_kmh)[route.segments]))


def reliability(days: Sequence[Trips], free_min: float) -> dict[Measure, Array]:
    """A value for each day. Their mean is the measure over all these days' trips.

    A percentile is no mean over days. So each day gets the percentile plus its own influence on it
    (the recentred influence function of Firpo, Fortin and Lemieux), which can be treated like one.
    """
    minutes, share = np.array([it.minutes for it in days]), np.array([it.share for it in days])
    shares = SLOW_SHARE + NEAR_SHARE * np.array([-1, 0, 1])
    low, slow_min, high = np.quantile(minutes, shares, method="inverted_cdf", weights=share)
    slower = (share * (minutes > slow_min)).sum(axis=1)
    own_slow_min = slow_min + (high - low) / (2 * NEAR_SHARE) * (slower - slower.mean())
    own_mean_min = (share * minutes).sum(axis=1)
    ratio = slow_min / own_mean_min.mean()
    buffer = ratio - 1 + mean_of(own_slow_min - ratio * own_mean_min, own_mean_min.mean())
    return {
        measures.TRAVEL_TIME: own_mean_min,
        measures.SLOW_TRAVEL_TIME: own_slow_min,
        measures.PLANNING_INDEX: own_slow_min / free_min,
        measures.BUFFER_INDEX: buffer,
    }
