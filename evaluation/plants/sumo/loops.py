"""SUMO's induction loops, read as a roadside controller would report them."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from evaluation.plants.sumo.engine import Sumo
from evaluation.plants.sumo.road_files import element
from motorway.readings import Reading
from motorway.units import KMH_PER_M_S, SECONDS_PER_HOUR


class LoopGroup(NamedTuple):
    loops: tuple[str, ...]  # side by side
    lanes: int  # that its occupancy stands for: a ramp's lane beside the motorway adds none


def loop_element(name: str, lane: str, at_m: float, interval_s: float) -> str:
    return element("inductionLoop", id=name, lane=lane, pos=at_m, period=interval_s, file="NUL")


class Loops:
    """The loops' period must be `interval_s`."""

    def __init__(self, sumo: Sumo, stations: Mapping[str, LoopGroup], interval_s: float) -> None:
        self._loop, self._stations, self._interval_s = sumo.inductionloop, stations, interval_s
        self._simulation = sumo.simulation
        self._covered_s = {loop: 0.0 for own in stations.values() for loop in own.loops}
        self._time_s = self._simulation.getTime()
        self._counts = {it: Counter[str]() for it in stations}  # by loop
        self._gone: dict[str, dict[str, str]] = {it: {} for it in stations}  # in the last step

    def tick(self) -> None:
        """Call it after each step.

        SUMO 1.28's API gives occupancies a tenth too low, and counts a vehicle that stands on a
        loop in several intervals. Here it counts once, when it has left the whole station.
        """
        start_s, end_s = self._time_s, self._simulation.getTime()
        passages = {it: self._loop.getVehicleData(it) for it in self._covered_s}
        for name, own in passages.items():
            for _, _, entry_s, leave_s, _ in own:
                covered_s = (end_s if leave_s < 0 else leave_s) - max(entry_s, start_s)
                self._covered_s[name] += max(covered_s, 0)
        for detector, (loops, _) in self._stations.items():
            on_loops = [
                (passage[0], name, passage[3] < 0) for name in loops for passage in passages[name]
            ]
            staying = {vehicle for vehicle, _, stays in on_loops if stays}
            gone = {vehicle: name for vehicle, name, _ in on_loops if vehicle not in staying}
            for vehicle in gone.keys() - self._gone[detector].keys():
                self._counts[detector][gone[vehicle]] += 1
            self._gone[detector] = gone
        self._time_s = end_s

    def read(self) -> tuple[Reading, ...]:
        """The interval that has just ended."""
        occupancy_pct = {
            name: 100 * seconds / self._interval_s for name, seconds in self._covered_s.items()
        }
        readings, self._covered_s = [], dict.fromkeys(self._covered_s, 0.0)
        for detector, (loops, lanes) in self._stations.items():
            counts, self._counts[detector] = self._counts[detector], Counter()
            speeds_m_s = {
                loop: self._loop.getLastIntervalMeanSpeed(loop) for loop in loops if counts[loop]
            }
            speed_kmh = None
            if timed := [
                (mean_m_s, counts[name]) for name, mean_m_s in speeds_m_s.items() if mean_m_s >= 0
            ]:
                values, weights = zip(*timed, strict=True)
                speed_kmh = round(KMH_PER_M_S * float(np.average(values, weights=weights)), 1)
            mean_pct = round(min(sum(occupancy_pct[it] for it in loops) / lanes, 100.0), 2)
            flow_vph = counts.total() * SECONDS_PER_HOUR / self._interval_s
            readings.append(Reading(detector, flow_vph, speed_kmh, mean_pct))
        return tuple(readings)
