"""Measures every day of a report, and compares the arms."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from evaluation.field_reports.days.day_store import PERIOD_H, DayStore
from evaluation.field_reports.days.gaps import FilledDay, GapFiller, Means
from evaluation.field_reports.days.selection import Selection
from evaluation.field_reports.days.stretches import Stretches
from evaluation.field_reports.measures.bottlenecks import LEAST_PERIODS, BottleneckSurvey
from evaluation.field_reports.measures.catalogue import DEMAND, UNADJUSTED, Key
from evaluation.field_reports.measures.totals import (
    Trips,
    free_minutes,
    ramp_waits,
    reliability,
    road_totals,
    speeds_kmh,
    trips_along,
)
from evaluation.field_reports.request import ALL_DAYS, Event, EventKind, ReportRequest
from evaluation.field_reports.schedule import DayType, type_of
from evaluation.statistics import ConfidenceInterval, Difference, difference, mean_over_days
from motorway.errors import InputError
from motorway.missing import nan_mean
from motorway.units import Array

MOST_ROUTES = 4
STANDING_QUEUE_VEH = 10.0


@dataclass(frozen=True)
class MeasuredDay:
    day: date
    arm: str
    type: DayType
    events: list[Event]
    values: dict[Key, float]
    trips: list[Trips]  # by route
    ends_jammed: bool
    jams_upstream_end: bool  # where no queue is measured
    spills_back: bool  # from a ramp on to a street, out of the detectors' sight


class Sample:
    """Some of a report's days, with each measure as a column over them."""

    def __init__(
        self, name: str, label: str, days: Sequence[MeasuredDay], study: "Analysis"
    ) -> None:
        self.name, self.label, self.days, self._baseline = name, label, days, study.arms[0]
        self._arms, self._types = (
            np.array([it.arm for it in days]),
            np.array([it.type for it in days]),
        )
        keys = study.days[0].values
        self.columns = {key: np.array([it.values[key] for it in days]) for key in keys}
        for n, route in enumerate(study.routes):
            for arm in set(self._arms):
                trips = [it.trips[n] for it in days if it.arm == arm]
                for measure, own in reliability(trips, free_minutes(route, study.road)).items():
                    column = self.columns.setdefault(Key(measure, route.name), np.zeros(len(days)))
                    column[self._arms == arm] = own

    def count(self, arm: str) -> int:
        return sum(it.arm == arm for it in self.days)

    def values(self, key: Key, arm: str) -> Array:
        return self.columns[key][self._arms == arm] if self.count(arm) else np.empty(0)

    def mean(self, key: Key, arm: str) -> float:
        return float(nan_mean(self.values(key, arm)))

    def interval(self, key: Key, arm: str) -> ConfidenceInterval | None:
        return mean_over_days(self.values(key, arm))

    def difference(self, key: Key, arm: str) -> Difference | None:
        if not self.count(arm):
            return None
        rows = np.isin(self._arms, [self._baseline, arm])
        demand = None if key.measure in UNADJUSTED else self.columns[Key(DEMAND)][rows]
        return difference(
            self.columns[key][rows], self._arms[rows] == arm, self._types[rows], demand
        )


class Analysis:
    def __init__(self, day_store: DayStore, question: ReportRequest) -> None:
        self.road, self.detectors, self.question = day_store.road, day_store.detectors, question
        self.arms = list(question.arms) or [ALL_DAYS]
        holidays = self.road.network.holidays
        arm_of = {
            it: arm
            for it in sorted({*day_store.dates, *question.schedule})
            if (arm := question.arm_of(it)) and type_of(it, holidays) in question.day_types
        }
        if not set(arm_of) & set(day_store.dates):
            raise InputError(
                "there are no readings on the days that were asked for. Check the dates."
            )
        selection = Selection(day_store, arm_of, question.hours)
        self.start_h, self.left_out = selection.start_h, selection.left_out
        self.single_loops = self.detectors.mainline.detector[selection.goes_by_occupancy]
        stretches = Stretches(self.road, self.detectors, selection.ever_works)
        self.routes = stretches.routes[:MOST_ROUTES]
        filler = GapFiller(selection, stretches, {it: type_of(it, holidays) for it in arm_of})
        self.has_waits = filler.has_waits
        self.speeds_kmh, self.working = Means(), Means()  # by arm, or speeds by type of day
        survey = BottleneckSurvey(stretches)
        for when in selection.arm_of:
            survey.add(speeds_kmh(self.road, filler[when]))
        self._survey, self.bottlenecks = survey, survey.found()
        self.days = [self._measured(it, arm, filler[it]) for it, arm in selection.arm_of.items()]
        self.samples = self._samples()

    @property
    def is_routine(self) -> bool:
        return len(self.arms) == 1

    @property
    def hours(self) -> float:
        return len(self.start_h) * PERIOD_H

    @property
    def ramps_without_waits(self) -> list[str]:
        return [self.road.origin_ids[n] for n in self.road.metered if not self.has_waits[n]]

    @property
    def reporting_sections(self) -> list[str]:
        working = sum(self.working.of(arm) for arm in {it.arm for it in self.days})
        sections = self.detectors.sections.detector
        return [self.detectors.ids[n] for n in sections[np.asarray(working)[sections] > 0]]

    def _measured(self, when: date, arm: str, day: FilledDay) -> MeasuredDay:
        road, speed_kmh = self.road, speeds_kmh(self.road, day)
        day_type = type_of(when, road.network.holidays)
        self.speeds_kmh.add(speed_kmh, day_type if self.is_routine else arm)
        self.working.add(day.working, arm)
        values, is_head = (
            road_totals(road, day) | ramp_waits(road, day),
            self._survey.heads(speed_kmh),
        )
        for bottleneck in self.bottlenecks:
            values |= bottleneck.measured(is_head, day.flow_vph)
        events = [
            it
            for it in self.question.events
            if it.day == when
            and np.any((it.start_h < self.start_h + PERIOD_H) & (self.start_h <= it.end_h))
        ]
        is_end = np.array([not road.links_to[it.node] for it in road.network.origins])
        is_slow = speed_kmh < road.jam_speed_kmh
        at_ends = is_slow[:, road.merge_segment[is_end & ~self.has_waits]]
        return MeasuredDay(
            when,
            arm,
            day_type,
            events,
            values,
            [trips_along(it, road, day.flow_vph, speed_kmh) for it in self.routes],
            bool(is_slow[-1].any() or np.any(day.queue_veh[-1] > STANDING_QUEUE_VEH)),
            bool(np.any(at_ends.sum(axis=0) >= LEAST_PERIODS)),
            bool(np.any(day.full_h >= LEAST_PERIODS * PERIOD_H)),
        )

    def _samples(self) -> list[Sample]:
        """The first has every day in the arm that it was drawn for, whatever became of it.

        To leave out the days on which an operator stepped in would hide a strategy's failures.
        """
        samples = [Sample("all", "All days", self.days, self)]
        for name, label, kinds in (
            ("without_incidents", "Without incidents", {EventKind.INCIDENT}),
            ("undisturbed", "Without incidents or operators' orders", set(EventKind)),
        ):
            days = [it for it in self.days if not any(event.kind in kinds for event in it.events)]
            if len(days) < len(samples[-1].days):
                samples.append(Sample(name, label, days, self))
        if self.is_routine and len(types := sorted({it.type for it in self.days})) > 1:
            for own in types:
                days = [it for it in self.days if it.type == own]
                samples.append(Sample(own, f"{own.capitalize()}s", days, self))
        return samples
