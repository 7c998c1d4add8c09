"""SUMO's induction loops, read as a roadside controller would report them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from evaluation.plants.sumo.engine import KMH_PER_M_S, Sumo
from evaluation.plants.sumo.road_files import element
from motorway.readings import Reading
from motorway.units import SECONDS_PER_HOUR


class Station(NamedTuple):
    loops: tuple[str, ...]  # side by side
    lanes: int  # that its occupancy stands for: a ramp's lane beside the motorway adds none


def loop_element(name: str, lane: str, at_m: float, interval_s: float) -> str:
    return element("inductionLoop", id=name, lane=lane, pos=at_m, period=interval_s, file="NUL")


class Loops:
    """The loops' period must be `interval_s`."""

    def __init__(self, sumo: Sumo, stations: Mapping[str, Station], interval_s: float) -> None:
        self._loop, self._stations, self._interval_s = sumo.inductionloop, stations, interval_s
        self._simulation = sumo.simulation
        self._covered_s = {it: 0.0 for own in stations.values() for it in own.loops}
        self._time_s = self._simulation.getTime()

    def tick(self) -> None:
        """Call it after each step. The occupancies of SUMO 1.28's API are a tenth too low."""
        start_s, end_s = self._time_s, self._simulation.getTime()
        for name in self._covered_s:
            for _, _, entry_s, leave_s, _ in self._loop.getVehicleData(name):
                covered_s = (end_s if leave_s < 0 else leave_s) - max(entry_s, start_s)
                self._covered_s[name] += max(covered_s, 0)
        self._time_s = end_s

    def read(self) -> tuple[Reading, ...]:
        """The interval that has just ended."""
        occupancy_pct = {name: 100 * it / self._interval_s for name, it in self._covered_s.items()}
        readings, self._covered_s = [], dict.fromkeys(self._covered_s, 0.0)
        for detector, (loops, lanes) in self._stations.items():
            counts = list(map(self._loop.getLastIntervalVehicleNumber, loops))
            speed_kmh = None
            if sum(counts):
                speeds_m_s = list(map(self._loop.getLastIntervalMeanSpeed, loops))
                speed_kmh = round(KMH_PER_M_S * float(np.average(speeds_m_s, weights=counts)), 1)
            mean_pct = round(min(sum(occupancy_pct[it] for it in loops) / lanes, 100.0), 2)
            flow_vph = sum(counts) * SECONDS_PER_HOUR / self._interval_s
            readings.append(Reading(detector, flow_vph, speed_kmh, mean_pct))
        return tuple(readings)
