"""SUMO's induction loops, read as a roadside controller would report them."""

from collections.abc import Mapping
from typing import NamedTuple

from evaluation.sumo.engine import KMH_PER_M_S, Sumo
from evaluation.sumo.road_files import element
from motorway.readings import Reading
from motorway.units import SECONDS_PER_HOUR


class Station(NamedTuple):
    loops: tuple[str, ...]  # side by side
    lanes: int  # that its occupancy stands for: a ramp's lane beside the motorway adds none


def loop_element(name: str, lane: str, at_m: float, interval_s: float) -> str:
    return element("inductionLoop", id=name, lane=lane, pos=at_m, period=interval_s, file="NUL")


def read_loops(
    sumo: Sumo, stations: Mapping[str, Station], interval_s: float
) -> tuple[Reading, ...]:
    """The interval that has just ended. The loops' period must be `interval_s`."""
    readings, loop = [], sumo.inductionloop
    for detector, station in stations.items():
        vehicles, speeds_m_s, occupancy_pct = 0, 0.0, 0.0
        for name in station.loops:
            count = loop.getLastIntervalVehicleNumber(name)
            vehicles += count
            speeds_m_s += count * loop.getLastIntervalMeanSpeed(name)
            occupancy_pct += loop.getLastIntervalOccupancy(name)
        readings.append(
            Reading(
                detector,
                flow_vph=vehicles * SECONDS_PER_HOUR / interval_s,
                speed_kmh=round(KMH_PER_M_S * speeds_m_s / vehicles, 1) if vehicles else None,
                occupancy_pct=round(min(max(occupancy_pct / station.lanes, 0), 100), 2),
            )
        )
    return tuple(readings)
