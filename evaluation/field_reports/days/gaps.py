"""Fills the gaps in the readings, in such a way that they cannot favour an arm.

Each day also loses the mainline readings that a partner day in every other arm lacks. Whatever
error the filling makes, it then makes in all arms alike.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from evaluation.field_reports.days.day_store import PERIOD_H
from evaluation.field_reports.days.densities import mean_over_sections
from evaluation.field_reports.days.selection import Selection
from evaluation.field_reports.days.stretches import Stretches
from evaluation.field_reports.schedule import DayType
from motorway.layout.detectors import CRAWLING_KMH
from motorway.missing import known_or, mean_of
from motorway.units import Array, Indices, Mask

LEAST_QUEUE_SHARE = 0.5  # of the hours in each arm: an origin with fewer has unmeasured waits


@dataclass(frozen=True)
class FilledDay:
    """A day without gaps, with a row for each period of the report's hours."""

    flow_vph: Array  # by segment
    veh_km: Array  # likewise, of all lanes together
    queue_veh: Array  # by origin; NaN if its waits are not measured
    entered_veh: Array  # by origin, over all the hours; NaN if nothing counts there
    demand_veh: float
    working: Array  # by detector: the share of the hours
    full_h: Array  # by origin: how long its queue reached beyond the detectors


class Means:
    """The mean of the arrays that were added under each key, cell by cell, ignoring NaN."""

    def __init__(self) -> None:
        self._sums: dict[Hashable, Array] = defaultdict(lambda: np.zeros(()))

    def add(self, values: Array, *keys: Hashable) -> None:
        parts = np.array([known_or(values), np.isfinite(values)])
        for key in keys:
            self._sums[key] = self._sums[key] + parts

    def of(self, key: Hashable, *otherwise: Hashable) -> Array:
        """A cell with no value under `key` takes its mean under the first other key with one."""
        means = mean_of(*self._sums[key])
        return known_or(means, self.of(*otherwise)) if otherwise else means


class GapFiller:
    def __init__(
        self, days: Selection, stretches: Stretches, types: Mapping[date, DayType]
    ) -> None:
        self._days, self._stretches, self._types = days, stretches, types
        self._stations = days.day_store.detectors.mainline.detector
        self._flows, self._densities, self._queues, has_queue = Means(), Means(), Means(), Means()
        for when, arm in days.arm_of.items():
            day = days[when]
            self._flows.add(day.flow_vph, types[when], None)
            self._densities.add(day.veh_km, types[when], None)
            self._queues.add(day.queue_veh, (arm, types[when]), arm)
            has_queue.add(np.isfinite(day.queue_veh).mean(axis=0), arm)
        shares = [has_queue.of(arm) for arm in set(days.arm_of.values())]
        self.has_waits: Mask = np.min(shares, axis=0) >= LEAST_QUEUE_SHARE
        self._partners = _partners(days.arm_of, types)
        self._counters = self._entrance_counters()

    def __getitem__(self, when: date) -> FilledDay:
        day, day_type, arm = self._days[when], self._types[when], self._days.arm_of[when]
        usual_vph = self._flows.of(day_type, None)
        is_gap, section_kmh = np.isnan(day.veh_km), day.section_kmh
        for partner in (self._days[it] for it in self._partners[when]):
            is_gap |= np.isnan(partner.veh_km)
            section_kmh[np.isnan(partner.section_kmh)] = np.nan
        own = np.where(is_gap, np.nan, [day.flow_vph[:, self._stations], day.veh_km])
        usual = np.array([usual_vph[:, self._stations], self._densities.of(day_type, None)])
        is_blank = is_gap.all(axis=1)  # as in an outage
        own[:, is_blank] = usual[:, is_blank]
        flow_vph, veh_km = (known_or(self._stretches.by_segment(it)) for it in own)
        veh_km = self._fitted_to_sections(flow_vph, veh_km, section_kmh)
        # Waits differ between the arms by design, so each arm fills its own.
        queue_veh = known_or(day.queue_veh, known_or(self._queues.of((arm, day_type), arm)))
        queue_veh[:, ~self.has_waits] = np.nan
        entered_veh, demand_veh = self._entered(day.flow_vph, usual_vph)
        working, full_h = day.working.mean(axis=0), day.full.sum(axis=0) * PERIOD_H
        return FilledDay(flow_vph, veh_km, queue_veh, entered_veh, demand_veh, working, full_h)

    def _fitted_to_sections(self, flow_vph: Array, veh_km: Array, section_kmh: Array) -> Array:
        """A section tells how long its stretch takes, and the stations where that time is spent."""
        road, sections = self._days.day_store.road, self._days.day_store.detectors.sections
        speed_kmh = known_or(mean_of(flow_vph, veh_km), road.parameters.free_speed_kmh)
        slowing = sections.speed_kmh(speed_kmh) / np.maximum(section_kmh, CRAWLING_KMH)
        # The part of a segment that no section covers keeps its density.
        share = np.minimum(np.isfinite(slowing) @ sections.km / road.length_km, 1)
        return veh_km * (1 + share * known_or(mean_over_sections(slowing, sections.km) - 1))

    def _entrance_counters(self) -> Indices:
        """By origin, the detector that is least affected by its queue, or -1."""
        day_store = self._days.day_store
        road, detectors = day_store.road, day_store.detectors
        counts = np.isfinite(self._flows.of(None)).sum(axis=0) > 0
        counters = np.full(len(road.origin_ids), -1)
        for n, origin in enumerate(road.network.origins):
            nearest = self._stations[self._stretches.nearest[road.merge_segment[n]]]
            if not road.links_to[origin.node] and origin.meter is None:
                counters[n] = nearest[counts[nearest].argmax()]
        for sites in (detectors.passage, detectors.queue, detectors.arrival):
            is_used = counts[sites.detector]
            counters[sites.place[is_used]] = sites.detector[is_used]
        return counters

    def _entered(self, flow_vph: Array, usual_vph: Array) -> tuple[Array, float]:
        """A count that is missing is as far above the usual as the day's other counts are."""
        is_counted = self._counters >= 0
        counters = np.unique(self._counters[is_counted]) if is_counted.any() else self._stations
        usual_vph, own_vph = known_or(usual_vph), flow_vph[:, counters]
        expected_vph = usual_vph[:, counters][np.isfinite(own_vph)].sum()
        level = np.nansum(own_vph) / expected_vph if expected_vph else 1.0
        counted_veh = known_or(flow_vph, level * usual_vph).sum(axis=0) * PERIOD_H
        entered_veh = np.where(is_counted, counted_veh[self._counters], np.nan)
        return entered_veh, float(counted_veh[counters].sum())


def _partners(arm_of: Mapping[date, str], types: Mapping[date, DayType]) -> dict[date, list[date]]:
    """For each day, the one that has the same place among the days of each other arm."""
    by_arm = defaultdict(list)
    for day in sorted(arm_of, key=lambda when: (types[when], when)):
        by_arm[arm_of[day]].append(day)
    return {
        day: [
            other[int((n + 0.5) * len(other) / len(own))]
            for other in by_arm.values()
            if other is not own
        ]
        for own in by_arm.values()
        for n, day in enumerate(own)
    }
