"""From a corridor to a network."""

from itertools import pairwise
from typing import Any

from motorway.files.network import Network, Physics
from recordings.inventories.corridor import (
    MAX_GAP_KM,
    Corridor,
    Notes,
    OnRamp,
    Ramp,
    Sensor,
    Station,
    Stretch,
)
from recordings.inventories.layout import END_KM, lay_out, link_lanes

MAINLINE_LANE_CAPACITY_VPH = 2300
RAMP_LANE_CAPACITY_VPH = 1800


def assemble(corridor: Corridor, notes: Notes) -> Network:
    parts = _Parts(notes)
    for n, stretch in enumerate(corridor.stretches, 1):
        parts.add(stretch, f"-{n}" if len(corridor.stretches) > 1 else "")
    if len(corridor.stretches) > 1:
        notes.add(
            f"The road is in {len(corridor.stretches)} separate stretches, each with its own ends. "
            f"It breaks where it runs into another road, or has no entry for {MAX_GAP_KM:g} km"
        )
    notes.add(f"The road runs on for {1000 * END_KM:.0f} m beyond its first and last entries")
    notes.add(
        f"Origins carry {RAMP_LANE_CAPACITY_VPH} veh/h a lane on ramps, and "
        f"{MAINLINE_LANE_CAPACITY_VPH} on the mainline"
    )
    notes.add(
        f"Exit shares and the model's parameters, such as a free speed of "
        f"{Physics().free_speed_kmh:g} km/h, are defaults. Fit them with `rampctl calibrate`"
    )
    return Network.model_validate(
        {"name": corridor.name, "timezone": corridor.timezone, **parts.sections}
    )


class _Parts:
    def __init__(self, notes: Notes) -> None:
        self._notes, self._node_count = notes, 0
        self.sections: dict[str, list[dict[str, Any]]] = {
            name: [] for name in ("links", "origins", "exits", "detectors")
        }

    def add(self, stretch: Stretch, suffix: str) -> None:
        nodes = lay_out(stretch.points, self._notes)
        stations = [it for it in stretch.points if isinstance(it, Station)]
        for node, after in pairwise(nodes):
            number, length_km = self._node_count, round(after.km - node.km, 3)
            start, end, link = f"n{number:02}", f"n{number + 1:02}", f"L{number:02}"
            lanes = link_lanes(node, after.km, stations, self._notes)
            self._node_count += 1
            self.sections["links"].append(
                {"id": link, "from": start, "to": end, "length_km": length_km, "lanes": lanes}
            )
            if node is nodes[0] and stretch.source:
                self._add_ramp(stretch.source, start)
            elif node is nodes[0]:
                self._add_origin(
                    f"upstream{suffix}", start, lanes, lanes * MAINLINE_LANE_CAPACITY_VPH
                )
            for ramp in node.ramps:
                self._add_ramp(ramp, start)
            for station in node.stations:
                at_km = round(min(max(station.km - node.km, 0), length_km), 3)
                self._add_detector(station.sensor, link=link, at_km=at_km)
        self.sections["exits"].append({"id": f"downstream{suffix}", "node": end})
        self._node_count += 1

    def _add_ramp(self, ramp: Ramp, node: str) -> None:
        if not isinstance(ramp, OnRamp):
            self.sections["exits"].append({"id": ramp.id, "node": node})
            self._add_detector(ramp.sensor, exit=ramp.id)
            return
        self._add_origin(ramp.id, node, ramp.lanes, ramp.lanes * RAMP_LANE_CAPACITY_VPH)
        if ramp.meter:
            self.sections["origins"][-1]["meter"] = ramp.meter
        for role, sensor in ramp.sensors.items():
            self._add_detector(sensor, origin=ramp.id, role=role)

    def _add_origin(self, name: str, node: str, lanes: int, capacity_vph: int) -> None:
        origin = {"id": name, "node": node, "lanes": lanes, "capacity_vph": capacity_vph}
        self.sections["origins"].append(origin)

    def _add_detector(self, sensor: Sensor | None, **place: object) -> None:
        if sensor:
            loops = {"loops": sensor.loops} if sensor.loops else {}
            self.sections["detectors"].append({"id": sensor.id, **place, **loops})
