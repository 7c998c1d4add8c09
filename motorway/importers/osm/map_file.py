"""Reads the motorways and their ramps out of an OpenStreetMap file. It fetches nothing."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from motorway.errors import InputError, missing_extra
from motorway.files.shapes import Pair
from motorway.io.streams import GZIP_MARK
from motorway.io.xml_stream import is_xml, root_of

MAINLINES = ("motorway", "trunk")
RAMPS = ("motorway_link", "trunk_link")
STREETS = ("primary", "secondary", "tertiary", "unclassified", "residential", "road")
SERVICES = ("service", "services", "rest_area")
HEAD_BYTES = 32


class MapWay(NamedTuple):
    id: int
    nodes: list[int]
    tags: dict[str, str]


@dataclass
class MapFile:
    ways: list[MapWay] = field(default_factory=list)
    lat_lon: dict[int, Pair] = field(default_factory=dict)  # a cut-out map lacks some
    node_tags: dict[int, dict[str, str]] = field(default_factory=dict)
    on_street: set[int] = field(default_factory=set)
    on_service_road: set[int] = field(default_factory=set)


def map_format(path: Path) -> str | None:
    """osmium's name for the file's format, judged by its content. None if it is no map."""
    try:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    if b"OSMHeader" in head:
        return "pbf"
    if head.startswith(b"BZh"):
        return "osm.bz2"
    if is_xml(path) and root_of(path).tag == "osm":
        return "osm.gz" if head.startswith(GZIP_MARK) else "osm"
    return None


def read_map(path: Path, file_format: str) -> MapFile:
    try:
        import osmium
    except ImportError:
        raise missing_extra("Importing an OpenStreetMap file", "osm") from None
    try:
        return _read(osmium, osmium.io.File(str(path), file_format))
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{path}: osmium cannot read it: {error}. Export the map again, as .osm or .osm.pbf."
        ) from None


def _read(osmium: Any, file: Any) -> MapFile:
    """Reads twice, so that only the motorways' nodes are kept, whatever the order of the file."""
    found, kinds = MapFile(), [("highway", it) for it in MAINLINES + RAMPS]
    roads = osmium.FileProcessor(file, osmium.osm.WAY).with_filter(osmium.filter.TagFilter(*kinds))
    for way in roads:
        found.ways.append(MapWay(way.id, [it.ref for it in way.nodes], dict(way.tags)))
        found.lat_lon |= {
            point.ref: (point.lat, point.lon) for point in way.nodes if point.location.valid()
        }
    wanted = {point for way in found.ways for point in way.nodes}
    others = osmium.FileProcessor(file, osmium.osm.NODE | osmium.osm.WAY)
    if min(wanted, default=0) > 0:  # an editor gives new nodes negative ids, which filters refuse
        tracker = osmium.IdTracker()
        for node in wanted:
            tracker.add_node(node)
        others.with_filter(osmium.filter.IdFilter(wanted).enable_for(osmium.osm.NODE))
        others.with_filter(tracker.contains_filter().enable_for(osmium.osm.WAY))
    for entity in others:
        if entity.is_way():
            kind = entity.tags.get("highway", "").removesuffix("_link")
            if kind in STREETS + SERVICES:
                touched = found.on_street if kind in STREETS else found.on_service_road
                touched.update(wanted.intersection(node.ref for node in entity.nodes))
        elif entity.id in wanted and entity.location.valid():
            found.lat_lon[entity.id] = entity.lat, entity.lon
            if len(entity.tags):
                found.node_tags[entity.id] = dict(entity.tags)
    return found
