"""The least flow that leaves an ordinary jam in each gap between two stations.

On a plain stretch no jam has its head without a cause, so nearly any flow below the capacity is too
low. A bottleneck may discharge far less, and its history says how much.
"""

from datetime import date

import numpy as np

from estimation.forecasting.history import History
from motorway.jams import is_jam_head
from motorway.layout.bottlenecks import MERGE_REACH_KM, bottleneck_names
from motorway.layout.chain import Chain
from motorway.layout.detectors import Detectors
from motorway.layout.gaps import Gaps, at
from motorway.layout.road import Parameters, Road
from motorway.missing import known_or, nan_mean
from motorway.units import Array, Mask

PLAIN_LOAD = 0.92  # of the capacity
# At a bottleneck it is the lesser of these shares: of the model's discharge, and of the capacity.
DISCHARGE_LOAD, BOTTLENECK_LOAD = 0.92, 0.8
# A model that was never calibrated expects too much. But no breakdown costs nearly a whole lane.
LANE_VPH, LOST_LANES, LEAST_LANE_VPH = 2200.0, 0.8, 1380.0
RECURRENT_BINS = 2.0  # a jam recurs if it fills so many of the history's bins on the mean day
RECURRENT_SHARE = 0.8  # of the discharge on those days: rain takes up to 15%
UNSEEN_CAPACITY = 1.15  # the capacity is at most this times the history's highest flow
WORST_WEATHER = 0.8  # of the capacity
BUSY_LOAD = 0.5  # a history with no higher flow says nothing of the capacity


class Discharge:
    """Its arrays have a value per station: for the station itself, or the gap that starts there."""

    def __init__(self, road: Road, detectors: Detectors, gaps: Gaps, history: History) -> None:
        self._gaps, self._history, self._stations = gaps, history, detectors.mainline
        self._road = road
        self._factors = detectors.flow_factor, detectors.speed_factor
        chain, place = Chain(road), self._stations.place
        lanes = np.array(
            [road.lanes[[segment, *chain.downstream(segment, 1e-3)]].min() for segment in place]
        )
        self._narrowing = lanes / road.lanes[place]  # just before a lane drop, its lanes count
        self._stated_vph = road.capacity_vph(road.parameters)[place]
        usual_vph = np.maximum(LANE_VPH * (lanes - LOST_LANES), LEAST_LANE_VPH * lanes)
        is_stated = road.is_stated("critical_density_veh_km_lane")[place]
        self._most_vph = np.where(is_stated, np.inf, usual_vph)
        listed = bottleneck_names(road).keys()
        self._has_bottleneck = gaps.has_junction | np.array(
            [not listed.isdisjoint(it[1:]) for it in gaps.segments], bool
        )
        start_km = np.cumsum(road.length_km) - road.length_km
        past_km = detectors.station_km[:, None] - start_km[road.merge_segment]
        is_in_merge = (gaps.joins[gaps.before] & (abs(past_km) < MERGE_REACH_KM)).any(axis=1)
        self._is_near_one = is_in_merge | (at(self._narrowing, gaps.after) < 1)
        self._day: date | None = None

    def learn(self, day: date) -> None:
        """Reads the history of days like this one."""
        if day == self._day:
            return
        days = self._history.days_like(day) / np.array(self._factors)
        flow_vph, speed_kmh = np.moveaxis(days[..., self._stations.detector], 2, 0)
        highest_vph = known_or(flow_vph).max(axis=(0, 1), initial=0)
        has_peak = highest_vph > BUSY_LOAD * self._stated_vph
        self._day, self._highest_vph = day, np.where(has_peak, highest_vph, np.inf)
        after, jam_kmh = self._gaps.after, self._road.jam_speed_kmh[self._stations.place]
        is_head = is_jam_head(speed_kmh, at(speed_kmh, after), jam_kmh)
        # At the gap's end: with a jam's head in the gap, and with any jam there.
        self.head_vph, self.jam_vph = (
            _recurrent_vph(is_selected, at(flow_vph, after))
            for is_selected in (is_head, speed_kmh < jam_kmh)
        )
        self.is_bottleneck = self._has_bottleneck | (self._is_near_one & ~has_peak)

    def least_vph(self, parameters: Parameters[Array]) -> tuple[Array, Array]:
        """Per station, the least flow of an ordinary jam: on a plain road, and at a bottleneck."""
        road, place = self._road, self._stations.place
        capacity_vph = road.capacity_vph(parameters)[place] * self._narrowing
        capacity_vph = np.minimum(capacity_vph, UNSEEN_CAPACITY * self._highest_vph)
        # Rain shows in the free speed of the whole road, before any jam shows it in the capacity.
        weather = float(np.mean(parameters.free_speed_kmh / road.parameters.free_speed_kmh))
        capacity_vph = np.minimum(capacity_vph, self._stated_vph * max(weather, WORST_WEATHER))
        load = np.minimum(DISCHARGE_LOAD * (1 - parameters.capacity_drop[place]), BOTTLENECK_LOAD)
        expected_vph = load * capacity_vph
        return PLAIN_LOAD * capacity_vph, np.minimum(expected_vph, self._most_vph)


def _recurrent_vph(is_selected: Mask, flow_vph: Array) -> Array:
    """The least usual flow in the selected bins of the history. NaN where those do not recur."""
    is_recurrent = is_selected.sum(axis=(0, 1)) >= RECURRENT_BINS * max(len(flow_vph), 1)
    usual_vph = nan_mean(np.where(is_selected, flow_vph, np.nan), axis=(0, 1))
    return np.where(is_recurrent, RECURRENT_SHARE * usual_vph, np.nan)
