"""Faults that a detector shows only beside its neighbours."""

import numpy as np

from estimation.flow_balance import FlowBalance
from estimation.health.loop_checks import Suspicion
from estimation.health.value_checks import Measurements
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.plumbing.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR, Array, Mask

MISCOUNT_SHARE, COUNTS_AGREE_SHARE = 0.15, 0.10
COUNT_MEMORY_S = 2 * 3600.0  # long enough for a jam's stored vehicles not to matter
COUNT_CHECK_S = 600.0
LEAST_MISCOUNT_VPH = 300.0
SPEED_FAULT_S = 1800.0
SPEED_GAP_KMH, SUSPECT_SPEED_GAP_KMH = 25.0, 12.0  # the second, if the station also miscounts
SLOW_PCT = 75.0  # of the free speed
# How many vehicles must pass on the mainline before a silent detector counts as dead.
SILENT_STATION_VEH, SILENT_EXIT_VEH, SILENT_RAMP_VEH = 100.0, 600.0, 1500.0
MISSED_VEH = 30.0  # and how many of its own it must have missed, at its recent share
DOUBTED_SHARE = 0.2  # of those: the filter stops listening before the fault is declared
NEIGHBOUR_KM = 2.5
LIGHT_LOAD = 0.5  # of capacity: traffic this light has no reason to be slow in one spot


class CountCheck(Stateful):
    """Compares each station's recent count with what conservation of vehicles implies."""

    remembered = stored(
        vehicles="_vehicles",
        hours="_hours",
        all_hours="_all_hours",
        unchecked_s="_unchecked_s",
        ratio="ratio",
        is_failed="is_failed",
    )

    def __init__(self, detectors: Detectors, balance: FlowBalance) -> None:
        self._stations, self._balance = detectors.mainline.detector, balance
        self._vehicles, self._hours = np.zeros((2, len(detectors.ids)))
        self._all_hours = self._unchecked_s = 0.0
        self.ratio = np.ones(len(self._stations))
        self.is_failed: Mask = np.zeros(len(self._stations), dtype=bool)

    def observe(self, measured: Measurements) -> None:
        hours, kept = (
            measured.interval_s / SECONDS_PER_HOUR,
            np.exp(-measured.interval_s / COUNT_MEMORY_S),
        )
        self._vehicles = kept * self._vehicles + hours * np.nan_to_num(measured.flow_vph)
        self._hours = kept * self._hours + hours * np.isfinite(measured.flow_vph)
        self._all_hours = kept * self._all_hours + hours
        self._unchecked_s += measured.interval_s
        if self._unchecked_s < COUNT_CHECK_S or self._all_hours < 0.5:
            return
        self._unchecked_s = 0
        # Means over different hours of the day do not balance.
        is_complete = self._hours > 0.9 * self._all_hours
        flow_vph = np.where(is_complete, self._vehicles / np.maximum(self._hours, 1e-9), np.nan)
        counted_vph, implied_vph = (
            flow_vph[self._stations],
            self._balance.implied_counts_vph(flow_vph),
        )
        ratio = counted_vph / implied_vph
        is_judged = np.isfinite(ratio)
        fails = abs(counted_vph - implied_vph) > np.maximum(
            MISCOUNT_SHARE * implied_vph, LEAST_MISCOUNT_VPH
        )
        stays = self.is_failed & (abs(ratio - 1) > COUNTS_AGREE_SHARE)
        self.is_failed = np.where(is_judged, fails | stays, self.is_failed)
        self.ratio = np.where(is_judged, ratio, self.ratio)

    def trust(self, detector: int) -> None:
        """It is judged again once its new counts span as long as the others'."""
        self._vehicles[detector] = self._hours[detector] = 0
        self.is_failed[self._stations == detector] = False


class SpeedCheck(Stateful):
    """Finds a station that keeps disagreeing with both neighbours while those agree.

    A jam at one station alone can be real, so it counts only in light traffic, or if the
    station also miscounts.
    """

    remembered = stored(suspicions="_suspicions", is_failed="is_failed")

    def __init__(self, road: Road, detectors: Detectors) -> None:
        self._stations, self._km = detectors.mainline.detector, detectors.station_km
        capacity_vph = road.capacity_vph(road.parameters)
        self._light_vph = LIGHT_LOAD * capacity_vph[detectors.mainline.place]
        self._free_speed_kmh = road.parameters.free_speed_kmh[detectors.mainline.place]
        self._suspicions = [Suspicion(SPEED_FAULT_S) for _ in self._stations]
        self.is_failed: Mask = np.zeros(len(self._stations), dtype=bool)

    def observe(self, measured: Measurements, miscounts: Mask) -> None:
        # On one scale, so that a link with a lower free speed is no fault.
        speed = measured.speed_kmh[self._stations] * 100 / self._free_speed_kmh
        is_light = measured.flow_vph[self._stations] < self._light_vph
        is_no_witness = self.is_failed | (is_light & (speed < SLOW_PCT))
        before, after = _neighbours(self._km, np.where(is_no_witness, np.nan, speed), self._km)
        gap = np.where(miscounts, SUSPECT_SPEED_GAP_KMH, SPEED_GAP_KMH)
        too_slow = (speed < np.minimum(before, after) - gap) & (is_light | miscounts)
        too_fast = speed > np.maximum(before, after) + gap
        is_bad = (too_slow | too_fast) & (abs(before - after) < SPEED_GAP_KMH)
        for n in np.flatnonzero(np.isfinite(speed)):
            self.is_failed[n] = self._suspicions[n].observe(is_bad[n], measured.interval_s)

    def trust(self, detector: int) -> None:
        for n in np.flatnonzero(self._stations == detector):
            self._suspicions[n], self.is_failed[n] = Suspicion(SPEED_FAULT_S), False


class SilenceCheck(Stateful):
    """Finds a dead detector in minutes, by the traffic that passes on both sides of it."""

    remembered = stored(
        passed_veh="_passed_veh",
        totals_veh="_totals_veh",
        is_failed="is_failed",
        is_doubted="is_doubted",
    )

    def __init__(self, road: Road, detectors: Detectors) -> None:
        self._stations, self._station_km = detectors.mainline.detector, detectors.station_km
        self._km = (np.cumsum(road.length_km) - road.length_km)[detectors.segment]
        self._km[self._stations] = self._station_km
        self._limit_veh = np.full(len(detectors.ids), SILENT_RAMP_VEH)
        self._limit_veh[detectors.exit.detector] = SILENT_EXIT_VEH
        self._limit_veh[self._stations] = SILENT_STATION_VEH
        self._passed_veh = np.zeros(len(detectors.ids))  # since its last vehicle
        self._totals_veh = np.zeros((2, len(detectors.ids)))  # lately: its own, and those passing
        self.is_failed: Mask = self._passed_veh > 0
        self.is_doubted: Mask = self._passed_veh > 0

    def observe(self, measured: Measurements) -> None:
        flow_vph = measured.flow_vph[self._stations]
        counting_vph = np.where(flow_vph > 0, flow_vph, np.nan)
        before, after = _neighbours(self._station_km, counting_vph, self._km)
        # At a road's end one side must do, but not at a station: a closure empties the road ahead.
        passing_vph = np.fmin(before, after)
        passing_vph[self._stations] = np.where(np.isnan(after), np.nan, passing_vph)[self._stations]
        passed_veh = np.nan_to_num(passing_vph) * measured.interval_s / SECONDS_PER_HOUR
        self._passed_veh += passed_veh * (measured.flow_vph == 0)
        self._passed_veh[(measured.flow_vph > 0) | (measured.occupancy_pct > 0)] = 0
        counted_veh = measured.flow_vph * measured.interval_s / SECONDS_PER_HOUR
        learns = np.isfinite(counted_veh) & ~self.is_doubted
        self._totals_veh[:, learns] *= np.exp(-measured.interval_s / COUNT_MEMORY_S)
        self._totals_veh[:, learns] += counted_veh[learns], passed_veh[learns]
        # A quiet ramp may well be silent for longer.
        own_veh, passing_veh = self._totals_veh
        limit_veh = np.maximum(self._limit_veh, MISSED_VEH * passing_veh / (own_veh + MISSED_VEH))
        self.is_failed = self._passed_veh > limit_veh
        self.is_doubted = self._passed_veh > DOUBTED_SHARE * limit_veh

    def trust(self, detector: int) -> None:
        self._passed_veh[detector] = 0
        self.is_failed[detector] = self.is_doubted[detector] = False


def _neighbours(station_km: Array, values: Array, at_km: Array) -> tuple[Array, Array]:
    """The nearest known value upstream and downstream of each place, or NaN if none is near."""
    order = np.argsort(station_km)
    order = order[np.isfinite(values[order])]
    km, known = np.r_[-np.inf, station_km[order], np.inf], np.r_[np.nan, values[order], np.nan]
    before, after = np.searchsorted(km, at_km) - 1, np.searchsorted(km, at_km, "right")
    return (
        np.where(at_km - km[before] < NEIGHBOUR_KM, known[before], np.nan),
        np.where(km[after] - at_km < NEIGHBOUR_KM, known[after], np.nan),
    )
