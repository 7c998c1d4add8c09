"""Finds a queue with a free road ahead of it, from which too few vehicles come.

That is McMaster's test, made for each gap between two working stations. The vehicles that are
missing from the discharge are summed, so a closure is found sooner than a slight loss.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimation.forecasting.history import History
from estimation.health.value_checks import Measurements
from estimation.incidents.discharge import Discharge
from motorway.layout.detectors import Detectors
from motorway.layout.gaps import NONE, Gaps, at
from motorway.layout.road import Parameters, Road
from motorway.physics.incidents import FoundIncident, Incident
from motorway.plumbing.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR, Array, Indices, Mask

QUEUED_SPEED_SHARE, QUEUED_LOAD = 0.62, 0.75  # of the free speed, and of the critical density
EMPTIER = 0.7  # the density ahead of a queue, over the queue's own
# A queue that has not yet reached a station shows as vehicles that went in and did not come out.
HIDDEN_DENSITY, LEAST_HIDDEN_VEH = 12.0, 25.0
COUNT_SLACK_LANE_VPH, USUAL_MEAN_S = 100.0, 600.0
# A jam that dissolves from its front has a head too, which takes a while to pass each gap.
WAVE_KMH, AFTERMATH_S = 12.0, 180.0
MISSING_VEH_LANE, LEAST_S, CLEARED_S = 7.0, 90.0, 120.0
BOTTLENECK_WEIGHT = 0.7  # its own discharge comes and goes
LEAST_INTERVALS = 2
FLOW_MEAN_S = 90.0
LEAST_SEVERITY = 0.05
NOTABLE_CHANGE = 0.06  # of the flow that passes: less is not worth a new plan


class IncidentWatch(Stateful):
    """Its arrays have a value per station, for the gap that starts there."""

    remembered = stored(
        free_s="_free_s",
        bias_vph="_bias_vph",
        usual_vph="_usual_vph",
        hidden_veh="_hidden_veh",
        missing_veh="_missing_veh",
        blocked_s="_blocked_s",
        clear_s="_clear_s",
        mean_vph="_mean_vph",
        found="_found",
        last_id="_last_id",
    )

    def __init__(self, road: Road, detectors: Detectors, gaps: Gaps, history: History) -> None:
        self._road, self._detectors, self._gaps = road, detectors, gaps
        self._discharge = Discharge(road, detectors, gaps, history)
        self._lanes, self._last_id = road.lanes[detectors.mainline.place], 0
        self.restart()

    def restart(self) -> None:
        count = len(self._lanes)
        self._free_s = np.zeros(count)  # since the station was last in a queue
        self._bias_vph, self._usual_vph, self._mean_vph = np.full((3, count), np.nan)
        self._hidden_veh, self._missing_veh, self._blocked_s, self._clear_s = np.zeros((4, count))
        self._found: dict[int, FoundIncident] = {}

    @property
    def found(self) -> tuple[FoundIncident, ...]:
        return tuple(it for it in self._found.values() if not it.is_dismissed)

    def dismiss(self, number: int) -> None:
        """It raises no new alarm until its queue has cleared."""
        self._found = {
            n: replace(it, is_dismissed=True) if it.id == number else it
            for n, it in self._found.items()
        }

    def observe(
        self, measured: Measurements, parameters: Parameters[Array], reported: Sequence[Incident]
    ) -> None:
        if len(self._lanes) < 2:
            return
        gaps, seconds = self._gaps, measured.interval_s
        self._discharge.learn(measured.middle.astimezone(self._road.network.zone).date())
        flow_vph, density, is_queued = self._traffic(measured)
        self._free_s = np.where(is_queued, 0, self._free_s + seconds)
        self._mean_vph = _smoothed(self._mean_vph, flow_vph, seconds / FLOW_MEAN_S)
        is_working = np.isfinite(flow_vph + density)
        ahead, (km, bottlenecks) = gaps.downstream(
            is_working, np.array([gaps.km, self._discharge.is_bottleneck])
        )
        is_head = is_queued & (at(density, ahead) < EMPTIER * density)
        is_head |= self._hides_queue(measured, ahead)
        is_head &= is_working & (ahead != NONE) & ~is_queued[ahead]

        capacity_vph = self._road.capacity_vph(parameters)
        plain_vph, bottleneck_vph = self._discharge.least_vph(parameters)
        is_after_jam = at(self._free_s, ahead) < AFTERMATH_S + km / WAVE_KMH * SECONDS_PER_HOUR
        is_plain = (bottlenecks == 0) & ~is_after_jam
        least_vph = np.where(is_plain, at(plain_vph, ahead), at(bottleneck_vph, ahead))
        usual_vph = np.where(is_after_jam, self._discharge.jam_vph, np.nan)
        least_vph = np.fmin.reduce([least_vph, usual_vph, self._discharge.head_vph])
        missing_vph = least_vph - at(flow_vph, ahead)
        # Both stations must lack flow, or else one miscounts, or the vehicles left by an exit.
        behind_vph = np.where(is_plain, plain_vph, bottleneck_vph) - flow_vph
        missing_vph = np.where(is_queued, np.fmin(missing_vph, behind_vph), missing_vph)
        self._weigh(is_head, missing_vph * np.where(is_plain, 1, BOTTLENECK_WEIGHT), seconds)

        is_due = (self._missing_veh >= MISSING_VEH_LANE * self._lanes) & (
            self._blocked_s >= max(LEAST_S, LEAST_INTERVALS * seconds)
        )
        is_over = self._clear_s >= CLEARED_S
        self._found = {n: it for n, it in self._found.items() if not is_over[n]}
        for n in np.flatnonzero(is_due & is_head).tolist():
            self._note(n, ahead, measured, capacity_vph)
        self._give_way_to(reported)

    def _traffic(self, measured: Measurements) -> tuple[Array, Array, Mask]:
        """Each station's flow and density, and whether it stands in a queue."""
        detectors, stated = self._detectors, self._road.parameters
        flow_vph, speed_kmh, occupancy_pct, _ = measured.values()[:, detectors.mainline.detector]
        density = occupancy_pct / detectors.occupancy_pct_per_density[detectors.mainline.detector]
        by_speed = np.where(flow_vph == 0, 0, flow_vph / self._lanes / np.maximum(speed_kmh, 1))
        density, place = np.where(np.isnan(density), by_speed, density), detectors.mainline.place
        speed_kmh = np.where(
            np.isnan(speed_kmh), flow_vph / self._lanes / np.maximum(density, 1), speed_kmh
        )
        is_slow = speed_kmh < QUEUED_SPEED_SHARE * stated.free_speed_kmh[place]
        return (
            flow_vph,
            density,
            is_slow & (density > QUEUED_LOAD * stated.critical_density_veh_km_lane[place]),
        )

    def _hides_queue(self, measured: Measurements, ahead: Indices) -> Mask:
        gaps, seconds = self._gaps, measured.interval_s
        kept_vph = -gaps.unexplained_vph(measured.flow_vph)
        flow_vph = measured.flow_vph[self._detectors.mainline.detector]
        fall_vph = at(self._usual_vph - flow_vph, ahead)  # or it is the counts that have changed
        surplus_vph = np.minimum(kept_vph - self._bias_vph, fall_vph)
        surplus_vph -= COUNT_SLACK_LANE_VPH * self._lanes
        hidden_veh = self._hidden_veh + surplus_vph * seconds / SECONDS_PER_HOUR
        was_free = np.fmin(self._free_s, at(self._free_s, ahead)) > AFTERMATH_S
        self._hidden_veh = np.where(was_free, np.fmax(hidden_veh, 0), 0)
        self._bias_vph = _smoothed(self._bias_vph, kept_vph, seconds / USUAL_MEAN_S)
        self._usual_vph = _smoothed(self._usual_vph, flow_vph, seconds / USUAL_MEAN_S)
        return self._hidden_veh > np.maximum(HIDDEN_DENSITY * gaps.lane_km, LEAST_HIDDEN_VEH)

    def _weigh(self, is_head: Mask, missing_vph: Array, seconds: float) -> None:
        """Sums the evidence for an incident, and times how long there has been none."""
        most_veh = 2 * MISSING_VEH_LANE * self._lanes
        missing_veh = self._missing_veh + missing_vph * seconds / SECONDS_PER_HOUR
        faded_veh = self._missing_veh - most_veh * seconds / CLEARED_S
        self._missing_veh = np.where(is_head, missing_veh, faded_veh).clip(0, most_veh)
        self._blocked_s = np.where(self._missing_veh > 0, self._blocked_s + is_head * seconds, 0)
        self._clear_s = np.where(is_head & (missing_vph > 0), 0, self._clear_s + seconds)
        self._missing_veh[self._clear_s >= CLEARED_S] = 0

    def _note(self, n: int, ahead: Indices, measured: Measurements, capacity_vph: Array) -> None:
        """Its place is the middle of the gap. Its flow is the queue's, if ramps lie ahead."""
        road, gaps, names, end = self._road, self._gaps, self._detectors.mainline_ids, int(ahead[n])
        spanned = [n]
        while (following := int(gaps.after[spanned[-1]])) != end:
            spanned.append(following)
        path = list(dict.fromkeys(it for gap in spanned for it in gaps.segments[gap]))
        segment, links = path[(len(path) - 1) // 2], road.link_of_segment
        is_behind = links[segment] != links[path[-1]] or gaps.leaves[spanned].any()
        passing_vph = self._mean_vph[n if is_behind and self._free_s[n] == 0 else end]
        severity = float(np.clip(1 - passing_vph / capacity_vph[segment], LEAST_SEVERITY, 1))
        incident = Incident(segment, round(severity, 2))
        if (known := self._found.get(n)) is None:
            if not any(it.incident.segment in path for it in self._found.values()):
                self._last_id += 1
                found = FoundIncident(self._last_id, incident, measured.time, names[n], names[end])
                self._found[n] = found
        elif abs(known.incident.severity - severity) > NOTABLE_CHANGE * (1 - severity) + 0.01:
            self._found[n] = replace(known, incident=incident)

    def _give_way_to(self, reported: Sequence[Incident]) -> None:
        """A report in the gap, or in one beside it, is of the same incident."""
        gaps, segments = self._gaps, {it.segment for it in reported}
        for n, found in self._found.items():
            near = [it for it in (gaps.before[n], n, gaps.after[n]) if it != NONE]
            if any(segments.intersection(gaps.segments[it]) for it in near):
                self._found[n] = replace(found, is_dismissed=True)


def _smoothed(mean: Array, value: Array, age: float) -> Array:
    """An exponential mean that has aged by `age` time constants. It starts afresh after a NaN."""
    return value + math.exp(-age) * np.nan_to_num(mean - value)
