"""Makes sections of a probe supplier's segments, by their ends and the network's shapes."""

import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

from motorway.errors import InputError
from motorway.files.network import Detector, Link, Network
from motorway.files.network_writer import stated
from motorway.files.shapes import Pair
from motorway.importers.corridor import Notes
from motorway.importers.lines import FARTHEST_KM, TIE_KM, Line, Plane, RoadIndex, turn_deg
from motorway.importers.probe_segments import (
    FILE_NAMES,
    ProbeSegment,
    is_segment_table,
    read_segments,
)

LEAST_SHARE = 0.5  # with less of a segment on the network, its speed is mostly another road's
LENGTH_TOLERANCE_SHARE, LENGTH_TOLERANCE_KM = 0.2, 0.02
ONWARD_DEG = 30.0  # the most that a road is taken to turn beyond the network's end
NO_COORDINATES = "Segments without coordinates are left out"
ELSEWHERE = f"Segments that lie over {1000 * FARTHEST_KM:.0f} m from this road are left out"
OTHER_DIRECTION = "Segments of the other direction are left out"
ASTRAY = "Segments that leave or cross this road, or whose length does not fit it, are left out"
MOSTLY_BEYOND = "Segments that lie mostly beyond the road's ends are left out"
BESIDE = "Segments beside a nearer one, such as those of ramps and service roads, are left out"
CUT = "Segments that run beyond the road's ends are cut there, and keep their speed"
TAKEN = "Segments whose id is a detector already stay as they are"


class _End(NamedTuple):
    link: Link
    km: float
    off_km: float = 0  # beside the road
    beyond_km: float = 0  # from the network's end


class _Fit(NamedTuple):
    section: Detector
    pieces: list[tuple[Link, float, float]]
    off_km: float
    beyond_km: float

    @property
    def length_km(self) -> float:
        return sum(to_km - from_km for _, from_km, to_km in self.pieces)

    def shared_km(self, other: "_Fit") -> float:
        return sum(
            max(0, min(ours[2], theirs[2]) - max(ours[1], theirs[1]))
            for ours, theirs in product(self.pieces, other.pieces)
            if ours[0] is theirs[0]
        )


def with_sections(network: Network, source: Path, table: Path, notes: Notes) -> Network:
    """`source` is the file that the network came from."""
    if not is_segment_table(table):
        raise InputError(
            f"{table}: it is no table of segments, with the columns tmc or xd, and miles. "
            f"Give the export's {' or '.join(FILE_NAMES)}."
        )
    if not any(shape.link and shape.lat_lon for shape in network.shapes):
        raise InputError(
            f"{source}: its links have no shapes with lat_lon, so no segment can be placed. "
            "Import the road from a map, or write the sections into the network file."
        )
    # The latest version of each counts.
    segments = {listed.id: listed for listed in read_segments(table, notes)}
    placer, taken, fits = _SegmentPlacer(network), network.feed_ids, []
    for segment in segments.values():
        found = TAKEN if segment.id in taken else placer.place(segment)
        if isinstance(found, str):
            notes.add(found, segment.id)
        else:
            fits.append(found)
    order, sections = {link.id: n for n, link in enumerate(network.links)}, []
    for fit in sorted(
        fits, key=lambda placed: (order[placed.pieces[0][0].id], placed.pieces[0][1])
    ):
        nearer = (other for other in fits if other.off_km < fit.off_km - TIE_KM)
        if sum(map(fit.shared_km, nearer)) > LEAST_SHARE * fit.length_km:
            notes.add(BESIDE, fit.section.id)
            continue
        sections.append(fit.section.model_dump(exclude_unset=True))
        if fit.beyond_km:
            notes.add(CUT, fit.section.id)
        if (zone := segments[fit.section.id].timezone) and zone != network.timezone:
            notes.add(f"The segments' time zone is {zone}, but the road's is {network.timezone}")
    if not sections and taken.isdisjoint(segments):
        reasons = " ".join(line for line in notes.lines(4) if line.startswith("Segments"))
        raise InputError(
            f"{table}: no segment lies on this road. {reasons} Check that the table covers it."
        )
    content = stated(network)
    return Network.model_validate(content | {"detectors": content.get("detectors", []) + sections})


class _SegmentPlacer:
    """Finds the way along the road that fits a segment's two ends and its length."""

    def __init__(self, network: Network) -> None:
        self._network = network
        shapes = {
            shape.link: shape.lat_lon for shape in network.shapes if shape.link and shape.lat_lon
        }
        self._plane = Plane(list(shapes.values())[len(shapes) // 2][0])
        self._lines = {
            link: Line.stretched(list(map(self._plane.xy_km, shapes[link.id])), link.length_km)
            for link in network.links
            if link.id in shapes
        }
        self._index = RoadIndex(self._lines)
        starts, ends = (
            {link.from_node for link in network.links},
            {link.to_node for link in network.links},
        )
        self._firsts = [link for link in self._lines if link.from_node not in ends]
        self._lasts = [link for link in self._lines if link.to_node not in starts]

    def place(self, segment: ProbeSegment) -> _Fit | str:
        """The segment's section, or the reason why it is left out."""
        if segment.ends is None:
            return NO_COORDINATES
        start, end = map(self._plane.xy_km, segment.ends)
        if fit := self._best(segment, start, end):
            return (
                fit
                if fit.length_km >= LEAST_SHARE * (fit.length_km + fit.beyond_km)
                else MOSTLY_BEYOND
            )
        if self._best(segment, end, start):
            return OTHER_DIRECTION
        return ASTRAY if self._index.near(start) or self._index.near(end) else ELSEWHERE

    def _best(self, segment: ProbeSegment, start: Pair, end: Pair) -> _Fit | None:
        stated_km = segment.length_km or math.dist(start, end)
        tolerance_km = LENGTH_TOLERANCE_SHARE * stated_km + LENGTH_TOLERANCE_KM
        fits = []
        for first, last in product(self._ends(start, True), self._ends(end, False)):
            if (beyond_km := first.beyond_km + last.beyond_km) > stated_km + tolerance_km:
                continue
            ends = {"link": first.link.id, "at_km": first.km, "to_link": last.link.id}
            section = Detector.model_validate({"id": segment.id, **ends, "to_km": last.km})
            pieces = self._network.pieces_of(section)
            fit = _Fit(section, pieces, (first.off_km + last.off_km) / 2, beyond_km)
            is_alike = abs(fit.length_km + beyond_km - stated_km) <= tolerance_km
            links = first.link, last.link, *(link for link, *_ in pieces)
            if pieces and is_alike and all(it.kind == "motorway" for it in links):
                fits.append(fit)
        return min(fits, key=lambda option: option.off_km + option.beyond_km, default=None)

    def _ends(self, point: Pair, is_start: bool) -> Iterator[_End]:
        """Where on the network a segment's start, or its end, may lie."""
        near = self._index.near(point)
        for off_km, km, link in near:
            yield _End(link, min(round(km, 3), link.length_km), off_km)
        for link in () if near else self._firsts if is_start else self._lasts:
            line, km = self._lines[link], 0 if is_start else link.length_km
            east, north = (point - line.at(km)) * (-1 if is_start else 1)
            if turn_deg(line.bearing_deg(km), math.degrees(math.atan2(east, north))) <= ONWARD_DEG:
                yield _End(link, km, beyond_km=math.hypot(east, north))
