"""Builds a network from a corridor: its links, ramps, detectors, shapes and meters' signals."""

from dataclasses import asdict
from itertools import groupby, pairwise
from typing import Any

from motorway.files.meters import USUAL_RED_S, Meter, Signal
from motorway.files.network import Network, Physics
from motorway.importers.corridor import (
    MAX_GAP_KM,
    Corridor,
    Notes,
    OnRamp,
    Ramp,
    Sensor,
    Span,
    Station,
    Stretch,
)
from motorway.importers.cutting import END_KM, lay_out, link_lanes, main_span
from motorway.importers.lines import Line, Plane

MAINLINE_LANE_CAPACITY_VPH = 2300
RAMP_LANE_CAPACITY_VPH = 1800

LONGEST_RED_S = 15.0
MOST_PER_GREEN, MOST_LANES = 3, 4
ASSUMED_DEMAND_VPH = 1000.0  # a busy ramp's
HEADROOM = 1.2  # so that a queue can drain while the demand lasts


def build_network(corridor: Corridor, notes: Notes) -> Network:
    builder = _NetworkBuilder(notes, corridor.plane)
    for n, stretch in enumerate(corridor.stretches, 1):
        builder.add(stretch, f"-{n}" if len(corridor.stretches) > 1 else "")
    is_inventory = not corridor.stretches[0].spans
    if len(corridor.stretches) > 1 and is_inventory:
        notes.add(
            f"The road is in {len(corridor.stretches)} separate stretches, each with its own ends. "
            f"It breaks where it runs into another road, or has no entry for {MAX_GAP_KM:g} km"
        )
    if is_inventory:
        notes.add(f"The road runs on for {1000 * END_KM:.0f} m beyond its first and last entries")
    notes.add(
        f"Origins carry {RAMP_LANE_CAPACITY_VPH} veh/h a lane on ramps, and "
        f"{MAINLINE_LANE_CAPACITY_VPH} on the mainline"
    )
    free_speed = f"{Physics().free_speed_kmh:g} km/h"
    if any("speed_limit_kmh" in it for it in builder.sections["links"]):
        free_speed = f"the speed limit, or else {free_speed}"
    notes.add(
        f"Exit shares and the model's parameters are defaults, and the free speed is {free_speed}. "
        "Fit them with `rampctl calibrate`"
    )
    sections = {
        name: items for name, items in builder.sections.items() if items or name != "shapes"
    }
    return Network.model_validate(
        {"name": corridor.name, "timezone": corridor.timezone, **sections}
    )


class _NetworkBuilder:
    def __init__(self, notes: Notes, plane: Plane | None) -> None:
        self._notes, self._plane, self._node_count = notes, plane, 0
        self.sections: dict[str, list[dict[str, Any]]] = {
            name: [] for name in ("links", "origins", "exits", "detectors", "shapes")
        }

    def add(self, stretch: Stretch, suffix: str) -> None:
        nodes = lay_out(stretch, self._notes)
        first = f"n{self._node_count:02}"
        stations = [point for point in stretch.points if isinstance(point, Station)]
        for node, after in pairwise(nodes):
            number, length_km = self._node_count, round(after.km - node.km, 3)
            start, end, link = f"n{number:02}", f"n{number + 1:02}", f"L{number:02}"
            if stretch.is_ring and after is nodes[-1]:
                end = first
            span = main_span(node, after, stretch.spans) if stretch.spans else None
            lanes = span.lanes if span else link_lanes(node, after.km, stations, self._notes)
            if span:
                self._note_necks(span, stretch.spans, link)
            self._node_count += 1
            self.sections["links"].append(
                {"id": link, "from": start, "to": end, "length_km": length_km, "lanes": lanes}
            )
            if span and span.speed_limit_kmh:
                self.sections["links"][-1]["speed_limit_kmh"] = span.speed_limit_kmh
            if stretch.line:
                self._add_shape(stretch.line.between(node.true_km, after.true_km), link=link)
            if node is nodes[0] and stretch.source:
                self._add_ramp(stretch.source, start)
            elif node is nodes[0] and not stretch.is_ring:
                self._add_origin(
                    f"upstream{suffix}", start, lanes, lanes * MAINLINE_LANE_CAPACITY_VPH
                )
            for ramp in node.ramps:
                self._add_ramp(ramp, start)
            for station in node.stations:
                at_km = round(min(max(station.km - node.km, 0), length_km), 3)
                self._add_detector(station.sensor, link=link, at_km=at_km)
        if not stretch.is_ring:
            self.sections["exits"].append({"id": f"downstream{suffix}", "node": end})
        self._node_count += 1

    def _note_necks(self, link_span: Span, spans: list[Span], link: str) -> None:
        """A piece that is narrower than the road on both sides may be the road's bottleneck."""
        runs = [list(run) for _, run in groupby(spans, lambda span: span.lanes)]
        for before, neck, after in zip(runs, runs[1:], runs[2:], strict=False):
            from_km, to_km = neck[0].from_km, neck[-1].to_km
            is_on_link = link_span.from_km <= (from_km + to_km) / 2 < link_span.to_km
            if is_on_link and neck[0].lanes < min(before[0].lanes, after[0].lanes, link_span.lanes):
                self._notes.add(
                    "Narrow pieces that are too short for a link of their own are not modelled. "
                    "If one is a bottleneck, lower its link's lanes or capacity",
                    f"{1000 * (to_km - from_km):.0f} m on {link}",
                )

    def _add_ramp(self, ramp: Ramp, node: str) -> None:
        length = {"length_km": max(round(ramp.line.length_km, 3), 0.001)} if ramp.line else {}
        if not isinstance(ramp, OnRamp):
            self.sections["exits"].append({"id": ramp.id, "node": node, **length})
            self._add_shape(ramp.line, exit=ramp.id)
            self._add_detector(ramp.sensor, exit=ramp.id)
            return
        capacity_vph = (ramp.narrowest_lanes or ramp.lanes) * RAMP_LANE_CAPACITY_VPH
        self._add_origin(ramp.id, node, ramp.lanes, capacity_vph)
        self.sections["origins"][-1] |= length
        self._add_shape(ramp.line, origin=ramp.id)
        if ramp.meter:
            self.sections["origins"][-1]["meter"] = signalled_meter(ramp, capacity_vph, self._notes)
        for role, sensor in ramp.sensors.items():
            self._add_detector(sensor, origin=ramp.id, role=role)

    def _add_origin(self, name: str, node: str, lanes: int, capacity_vph: int) -> None:
        origin = {"id": name, "node": node, "lanes": lanes, "capacity_vph": capacity_vph}
        self.sections["origins"].append(origin)

    def _add_detector(self, sensor: Sensor | None, **place: object) -> None:
        if sensor:
            stated = {key: value for key, value in asdict(sensor).items() if value}
            self.sections["detectors"].append({"id": sensor.id, **place, **stated})

    def _add_shape(self, line: Line | None, **part: str) -> None:
        if line is None:
            return
        corners = line.corners()
        if self._plane:
            points = {"lat_lon": [self._plane.lat_lon(it) for it in corners]}
        else:
            points = {"xy_km": [(round(x, 3), round(y, 3)) for x, y in corners]}
        self.sections["shapes"].append({**part, **points})


def signalled_meter(ramp: OnRamp, capacity_vph: float, notes: Notes) -> Meter:
    """The ramp's meter, with a signal of the fewest vehicles per green that serve its demand.

    A signal has to be chosen, since no source says how its meters are timed.
    """
    assert ramp.meter
    basis = "the model's demand" if ramp.peak_demand_vph else f"{ASSUMED_DEMAND_VPH:g} veh/h"
    notes.add(
        f"Signals show {USUAL_RED_S:g} to {LONGEST_RED_S:g} s of red, and release as few vehicles "
        f"per green as serve {basis}. State each real signal's own timing"
    )
    signal = Signal(max_red_s=LONGEST_RED_S)
    if ramp.lanes > MOST_LANES:
        notes.add(f"Wider ramps narrow to {MOST_LANES} lanes at their signals", ramp.id)
        signal = Signal(lanes=MOST_LANES, max_red_s=LONGEST_RED_S)
    demand_vph = min(ramp.peak_demand_vph or ASSUMED_DEMAND_VPH, capacity_vph)
    for vehicles in range(1, MOST_PER_GREEN + 1):
        signal = signal.model_copy(update={"vehicles_per_green": vehicles})
        if (fastest_vph := signal.rate_vph(USUAL_RED_S, ramp.lanes)) >= HEADROOM * demand_vph:
            break
    if fastest_vph < demand_vph:
        notes.add(
            f"Even {MOST_PER_GREEN} vehicles per green pass less than the demand, so these meters "
            "need another lane, or go dark once their ramps are full",
            ramp.id,
        )
    if ramp.peak_demand_vph and signal.rate_vph(LONGEST_RED_S, ramp.lanes) > demand_vph:
        notes.add(
            "Even the longest red passes more than the demand, so these meters hold little back "
            "unless you raise their max_red_s",
            ramp.id,
        )
    return ramp.meter.model_copy(update={"signal": signal})
