"""Vehicles that were counted into a gap between two stations, and not out, are a queue there.

Counts never add up exactly. So each gap learns by how much its own usually differ, and how steady
that is. A surplus counts only beyond this, and only for as long as the gap could hold it.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimation.health.value_checks import Measurements
from motorway.layout.bottlenecks import bottleneck_names
from motorway.layout.detectors import Detectors
from motorway.layout.gaps import NONE, Gaps, at
from motorway.layout.road import Road
from motorway.missing import known_or, running_mean
from motorway.runtime.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR, Array, Indices, Mask

LEAST_DISCHARGE = 0.6  # of the capacity: a jam without an incident lets more through
LEAST_DENSITY, LEAST_VEH = 5.0, 20.0  # platoons put up to this much more in a gap
LEAST_SLACK, SLACK_SCATTERS = 0.02, 1.5  # of the flow, and in its usual scatter
# The memories of three mean flows: a gap's net inflow, its outflow, and its queue's discharge.
MEANS_S = np.array([[600.0], [120.0], [1800.0]])
COUNT_MEMORY_S = 3600.0
SUSPECTED_SHARE = 0.2  # of the surplus that makes a queue
CLEARED_SHARE = 0.88  # of its discharge: a queue that lets out less has gone
MOST_FILLED = 1.5  # a queue longer than its gap by this would have reached the station


def queue_density(critical: Array, jam: Array, load: Array) -> Array:
    """On the diagram's congested branch, where the flow is `load` times the capacity."""
    return critical + (jam - critical) * (1 - load)


@dataclass(frozen=True)
class UnseenQueue:
    segments: Indices  # those in which it may stand, from its head backwards
    vehicles: float  # beyond those of free flow
    flow_vph: float


class UnseenQueues(Stateful):
    """Its arrays have a value per station, for the gap to the next one that works."""

    remembered = stored(
        held_veh="_held_veh",
        sure_veh="_sure_veh",
        free_veh="_free_veh",
        flows_vph="_flows_vph",
        miscount="_miscount",
    )

    def __init__(self, road: Road, detectors: Detectors, gaps: Gaps) -> None:
        self._detectors, self._gaps, place = detectors, gaps, detectors.mainline.place
        self._bottlenecks = bottleneck_names(road)
        self._segment_vph = road.capacity_vph(road.parameters)
        self._capacity_vph = self._segment_vph[place]
        self._critical = road.parameters.critical_density_veh_km_lane[place]
        self._jam = road.parameters.jam_density_veh_km_lane[place]
        self._miscount = np.zeros((2, len(place)))  # as a share of the flow: its mean and variance
        self.restart()

    def restart(self) -> None:
        # The surplus, and the part of it that no miscount explains.
        self._held_veh, self._sure_veh = np.zeros((2, len(self._critical)))
        self._free_veh = np.full(len(self._critical), np.nan)
        self._flows_vph = np.full((len(MEANS_S), len(self._critical)), np.nan)

    def observe(self, measured: Measurements) -> list[UnseenQueue]:
        """The queues that stand between two stations, and have reached neither."""
        gaps, stations = self._gaps, self._detectors.mainline.detector
        flow_vph, density = measured.flow_vph[stations], measured.density(self._detectors)[stations]
        sums = np.vstack([gaps.ramp_sums(measured.flow_vph), gaps.lane_km])
        is_working, hours = np.isfinite(flow_vph + density), measured.interval_s / SECONDS_PER_HOUR
        ahead, (net_vph, entrances, exits, lane_km) = gaps.downstream(is_working, sums)
        out_vph, out_density = at(flow_vph, ahead), at(density, ahead)
        free_veh = lane_km * (np.minimum(density, self._critical) + out_density) / 2
        # An uncounted exit could take any surplus, while an entrance could only add to it.
        kept_vph = np.where(exits == 0, flow_vph + net_vph - out_vph, np.nan)
        kept_vph, self._free_veh = kept_vph - (free_veh - self._free_veh) / hours, free_veh
        flows_vph = np.array([kept_vph, out_vph, out_vph])
        self._flows_vph = running_mean(self._flows_vph, flows_vph, measured.interval_s / MEANS_S)
        _, leaving_vph, discharge_vph = self._flows_vph

        least_veh, (bias, variance) = np.maximum(LEAST_DENSITY * lane_km, LEAST_VEH), self._miscount
        was_queue, is_free = self._sure_veh >= least_veh, density < self._critical
        gained_veh = hours * (kept_vph - (entrances == 0) * bias * leaving_vph)
        slack_veh = hours * leaving_vph * (LEAST_SLACK + SLACK_SCATTERS * np.sqrt(variance))
        held_veh, sure_veh = self._held_veh + gained_veh, self._sure_veh + gained_veh
        sure_veh -= slack_veh * ~was_queue
        load = np.minimum(leaving_vph / self._capacity_vph[ahead], 1)
        queued = queue_density(self._critical[ahead], self._jam[ahead], load)
        room_veh = np.maximum(lane_km * (queued - out_density), least_veh)
        is_miscount = is_free & (held_veh > MOST_FILLED * room_veh)
        has_head = (ahead != NONE) & is_free[ahead] & (load > LEAST_DISCHARGE)
        has_head &= leaving_vph > was_queue * CLEARED_SHARE * discharge_vph
        stands = has_head & ~is_miscount & (sure_veh > 0)
        held_veh = np.where(is_free, held_veh, np.minimum(held_veh, room_veh))
        self._held_veh, self._sure_veh = np.where(
            stands, [held_veh, np.minimum(sure_veh, held_veh)], 0
        )
        # Learning stops at a suspicion, or a slowly growing queue would be learnt as a miscount.
        is_suspected = self._sure_veh > SUSPECTED_SHARE * least_veh
        self._learn(is_free & is_free[ahead] & ~is_suspected, is_miscount, measured.interval_s)
        return [
            UnseenQueue(segments, float(held_veh[n]), float(leaving_vph[n]))
            for n in np.flatnonzero(is_free & (self._sure_veh >= least_veh)).tolist()
            if len(segments := self._places(n, ahead[n], held_veh[n] / room_veh[n]))
        ]

    def _learn(self, is_free: Mask, is_miscount: Mask, seconds: float) -> None:
        (kept_vph, _, flow_vph), (bias, variance) = self._flows_vph, self._miscount
        innovation = known_or(kept_vph / np.maximum(flow_vph, self._capacity_vph / 4) - bias)
        gain = np.where(is_miscount, 0.5, -math.expm1(-seconds / COUNT_MEMORY_S) * is_free)
        self._miscount = self._miscount + gain * np.array([innovation, innovation**2 - variance])

    def _places(self, first: int, last: int, filled_share: float) -> Indices:
        """The queue's segments. Its head is at the narrowest bottleneck, or else it is centred."""
        path = list(self._gaps.segments[first])
        while (first := self._gaps.after[first]) != last:
            path += self._gaps.segments[first][1:]
        centred = path[round((len(path) - 1) * (1 + min(filled_share, 1)) / 2)]
        heads = [segment for segment in path[:1:-1] if segment in self._bottlenecks]
        head = min(heads, key=self._segment_vph.__getitem__, default=centred)
        return np.array(path[1 : path.index(head)][::-1], dtype=np.intp)
