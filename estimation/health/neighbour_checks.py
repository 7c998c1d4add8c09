"""Faults that a detector shows only beside its neighbours."""

import numpy as np

from estimation.flow_balance import FlowBalance, is_miscount
from estimation.health.fault_timers import FaultTimers
from estimation.health.value_checks import Measurements
from motorway.layout.detectors import Detectors, along_road, mean_by_place
from motorway.layout.gaps import NONE, at
from motorway.layout.road import Road
from motorway.missing import known_or
from motorway.runtime.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR, Array, Mask

COUNTS_AGREE_SHARE = 0.10
COUNT_MEMORY_S = 2 * 3600.0
COUNT_CHECK_S = 600.0
SPEED_FAULT_S = 1800.0
# In percent of the free speed. The second holds if the station also miscounts.
SPEED_GAP_PCT, SUSPECT_SPEED_GAP_PCT = 25.0, 12.0
SLOW_PCT = 75.0  # of the free speed
NEIGHBOUR_KM = 2.5
LIGHT_LOAD = 0.5  # of capacity: traffic this light has no reason to be slow in one spot


class CountCheck(Stateful):
    """Compares each station's recent count with what conservation of vehicles implies."""

    remembered = stored(
        vehicles="_vehicles",
        hours="_hours",
        all_hours="_all_hours",
        unchecked_s="_unchecked_s",
        on_road_veh="_on_road_veh",
        gained_veh="_gained_veh",
        ratio="ratio",
        doubts="ramp_warnings",
        is_failed="is_failed",
    )

    def __init__(self, road: Road, detectors: Detectors, balance: FlowBalance) -> None:
        self._detectors, self._lane_km = detectors, road.lanes * road.length_km
        # Per segment, now and lately: a jam's vehicles were counted in, and not yet out.
        self._on_road_veh = np.full(road.segment_count, np.nan)
        self._gained_veh = np.zeros(road.segment_count)
        self.ramp_warnings: list[str] = []
        self._stations, self._balance = detectors.mainline.detector, balance
        self._vehicles, self._hours = np.zeros((2, len(detectors.ids)))
        self._all_hours = self._unchecked_s = 0.0
        self.ratio = np.ones(len(self._stations))
        self.is_failed: Mask = np.zeros(len(self._stations), dtype=bool)

    def observe(self, measured: Measurements) -> None:
        hours = measured.interval_s / SECONDS_PER_HOUR
        kept = np.exp(-measured.interval_s / COUNT_MEMORY_S)
        self._vehicles = kept * self._vehicles + hours * known_or(measured.flow_vph)
        self._hours = kept * self._hours + hours * np.isfinite(measured.flow_vph)
        self._all_hours = kept * self._all_hours + hours
        on_road_veh = self._lane_km * self._density(measured)
        self._gained_veh = kept * self._gained_veh + known_or(on_road_veh - self._on_road_veh)
        self._on_road_veh = on_road_veh
        self._unchecked_s += measured.interval_s
        if self._unchecked_s < COUNT_CHECK_S or self._all_hours < 0.5:
            return
        self._unchecked_s = 0
        # Means over different hours of the day do not balance.
        is_complete = self._hours > 0.9 * self._all_hours
        flow_vph = np.where(is_complete, self._vehicles / np.maximum(self._hours, 1e-9), np.nan)
        filling_vph, counted_vph = self._gained_veh / self._all_hours, flow_vph[self._stations]
        implied_vph = self._balance.implied_counts_vph(flow_vph, filling_vph)
        ratio = counted_vph / implied_vph
        is_judged = np.isfinite(ratio)
        fails = is_miscount(counted_vph - implied_vph, implied_vph)
        stays = self.is_failed & (abs(ratio - 1) > COUNTS_AGREE_SHARE)
        self.is_failed = np.where(is_judged, fails | stays, self.is_failed)
        self.ratio = np.where(is_judged, ratio, self.ratio)
        flow_vph[self._stations[self.is_failed]] = np.nan
        self.ramp_warnings = self._balance.ramp_warnings(flow_vph, filling_vph)

    def _density(self, measured: Measurements) -> Array:
        detectors, unknown = self._detectors, self._on_road_veh / self._lane_km
        density = measured.density(detectors)
        return along_road(mean_by_place(detectors.mainline, density, len(unknown)), unknown)

    def trust(self, detector: int) -> None:
        """The detector is tested again once its new counts span as long as the others'."""
        self._vehicles[detector] = self._hours[detector] = 0
        self.is_failed[self._stations == detector] = False


class SpeedCheck(Stateful):
    """Finds a station that keeps disagreeing with both neighbours while those agree.

    A jam at one station alone can be real, so it counts only in light traffic, or if the
    station also miscounts.
    """

    remembered = stored(suspicions="_timers")

    def __init__(self, road: Road, detectors: Detectors) -> None:
        self._stations, self._km = detectors.mainline.detector, detectors.station_km
        capacity_vph = road.capacity_vph(road.parameters)
        self._light_vph = LIGHT_LOAD * capacity_vph[detectors.mainline.place]
        critical_veh_km = road.parameters.critical_density_veh_km_lane * road.lanes
        self._critical_veh_km = critical_veh_km[detectors.mainline.place]
        self._free_speed_kmh = road.parameters.free_speed_kmh[detectors.mainline.place]
        self._timers = FaultTimers(SPEED_FAULT_S, len(self._stations))
        apart_km = self._km - self._km[:, None]
        # Upstream and downstream of each station: the others that are near, the nearest first.
        away_km = np.array([-apart_km, apart_km])
        away_km[(away_km <= 0) | (away_km >= NEIGHBOUR_KM)] = np.inf
        order = away_km.argsort(axis=2)[..., : np.isfinite(away_km).sum(axis=2).max(initial=0)]
        is_near = np.isfinite(np.take_along_axis(away_km, order, axis=2))
        self._neighbours = np.moveaxis(np.where(is_near, order, NONE), 2, 0)

    @property
    def is_failed(self) -> Mask:
        return self._timers.is_failed

    def observe(self, measured: Measurements, miscounts: Mask) -> None:
        # On one scale, so that a link with a lower free speed is no fault.
        speed = measured.speed_kmh[self._stations] * 100 / self._free_speed_kmh
        flow_vph = measured.flow_vph[self._stations]
        is_queue = flow_vph > self._critical_veh_km * measured.speed_kmh[self._stations]
        is_light = (flow_vph < self._light_vph) & ~is_queue
        is_unreliable = self.is_failed | (is_light & (speed < SLOW_PCT))
        before, after = self._nearest(np.where(is_unreliable, np.nan, speed))
        gap = np.where(miscounts, SUSPECT_SPEED_GAP_PCT, SPEED_GAP_PCT)
        too_slow = (speed < np.minimum(before, after) - gap) & (is_light | miscounts)
        too_fast = speed > np.maximum(before, after) + gap
        is_bad = (too_slow | too_fast) & (abs(before - after) < SPEED_GAP_PCT)
        self._timers.observe(is_bad, np.isfinite(speed), measured.interval_s)

    def trust(self, detector: int) -> None:
        self._timers.clear(self._stations == detector)

    def _nearest(self, values: Array) -> Array:
        """The nearest known value upstream and downstream of each station, or NaN."""
        nearest = np.full((2, len(values)), np.nan)
        for farther in at(values, self._neighbours):
            nearest = known_or(nearest, farther)
        return nearest
