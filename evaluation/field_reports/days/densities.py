"""How many vehicles are on the road at each station, by one rule for all days.

Flow over speed misses up to half of those in a stop-and-go jam, since a loop takes its mean speed
from those who move. Occupancy sees them all, but needs the vehicles' length. So in free traffic the
density is flow over speed. Its ratio to the occupancy there gives the effective vehicle length,
with which the same day's slow traffic gets its density from the occupancy.

A single loop has only its occupancy, and goes by the length that the network file states. A station
that only counts takes its speed from the sections over it.
"""

import numpy as np

from evaluation.field_reports.days.day_store import Day, DayStore
from motorway.missing import known_or, mean_of
from motorway.units import Array, Mask

FREE_SHARE = 0.75  # of the free speed
FASTEST_SHARE = 1.1  # likewise: a few short vehicles make flow over occupancy far too high
LEAST_FREE_PERIODS = 3  # on a day; with fewer, the vehicle length is taken from all days
# A station uses speeds only if it has them in this share of its periods with an occupancy, and
# occupancies likewise. The choice holds for all days, so that they are measured alike.
LEAST_SPEEDS_SHARE, LEAST_OCCUPANCIES_SHARE = 0.25, 0.8


class Densities:
    """Give it every day with `add`, before asking for any day's densities."""

    def __init__(self, day_store: DayStore) -> None:
        stations = day_store.detectors.mainline
        self._stations = stations.detector
        free_kmh = day_store.road.parameters.free_speed_kmh[stations.place]
        self._least_kmh, self._most_kmh = FREE_SHARE * free_kmh, FASTEST_SHARE * free_kmh
        self._section_km = day_store.detectors.sections.km[:, stations.place]
        # By speed and by occupancy: the count of periods with traffic, and the sums of free ones.
        self._counts, self._sums = np.zeros((2, 2, len(stations.place)))

    def add(self, day: Day) -> None:
        has_traffic = day.flow_vph[:, self._stations] > 0
        self._counts += (np.isfinite(_by_speed_and_occupancy(day)) & has_traffic).sum(axis=1)
        self._sums += self._free_sums(day)

    @property
    def goes_by_occupancy(self) -> Mask:
        """By station, whether it has too few speeds to use them, as a single loop has."""
        speeds, occupancies = self._counts
        return speeds < LEAST_SPEEDS_SHARE * occupancies

    def by_sections(self, day: Day) -> Array:
        """By period and station, its flow over the speed of the sections that cover it."""
        pace = mean_over_sections(1 / day.section_kmh, self._section_km)
        return day.flow_vph[:, self._stations] * pace

    def veh_km(self, day: Day) -> Array:
        """By period and station. NaN unless it has all that the station's rule needs."""
        (by_speed, by_occupancy), (speeds, occupancies) = _by_speed_and_occupancy(day), self._counts
        flow_vph = day.flow_vph[:, self._stations]
        length_factor = known_or(mean_of(*self._free_sums(day)), known_or(mean_of(*self._sums), 1))
        is_slow = flow_vph < self._least_kmh * by_speed
        by_both = np.where(is_slow, length_factor * by_occupancy, by_speed + 0 * by_occupancy)
        rules = (
            (speeds + occupancies == 0, known_or(self.by_sections(day), by_both)),
            (self.goes_by_occupancy, np.maximum(by_occupancy, flow_vph / self._most_kmh)),
            (occupancies < LEAST_OCCUPANCIES_SHARE * speeds, by_speed),
        )
        conditions, choices = zip(*rules, strict=True)
        density = np.select(np.broadcast_arrays(*conditions), choices, by_both)
        return density + 0 * flow_vph  # NaN without a count

    def _free_sums(self, day: Day) -> Array:
        by_speed, by_occupancy = both = _by_speed_and_occupancy(day)
        flow_vph = day.flow_vph[:, self._stations]
        is_free = (flow_vph >= self._least_kmh * by_speed) & (by_occupancy > 0)
        is_free &= is_free.sum(axis=0) >= LEAST_FREE_PERIODS
        return np.where(is_free, both, 0).sum(axis=1)


def mean_over_sections(values: Array, km: Array) -> Array:
    """From a column per section to one per place, by the km of each there. NaN without any."""
    return mean_of(known_or(values) @ km, np.isfinite(values) @ km)


def _by_speed_and_occupancy(day: Day) -> Array:
    return np.array([day.veh_km_by_speed, day.veh_km_by_occupancy])
