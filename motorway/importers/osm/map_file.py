"""Reads the motorways and their ramps out of an OpenStreetMap file. It fetches nothing.

osmium reads only the binary format. In XML it overlooks what an editor has deleted, and refuses
the whole file for one bad number.
"""

import bz2
import os
import pickle
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeVar

from motorway.errors import InputError, missing_extra
from motorway.files.shapes import Pair
from motorway.importers.osm.tags import ROADS, SERVICES, STAGES, STREETS, Tags, road_kind
from motorway.io.streams import GZIP_MARK, MAX_STREAMED_BYTES, check_size
from motorway.io.xml_stream import Element, elements, is_xml, root_of

HEAD_BYTES = 32
PIECE_BYTES = 1 << 20
SIDE_ROADS = (*STREETS, *(f"{kind}_link" for kind in STREETS), *SERVICES)


class MapNode(NamedTuple):
    id: int
    lat_lon: Pair | None
    tags: Tags
    version: int = 0
    is_deleted: bool = False


class MapWay(NamedTuple):
    id: int
    nodes: list[int]
    tags: Tags
    version: int = 0
    is_deleted: bool = False


MapObjectT = TypeVar("MapObjectT", MapNode, MapWay)


@dataclass
class MapFile:
    ways: list[MapWay] = field(default_factory=list)  # also those that are deleted or not built
    lat_lon: dict[int, Pair] = field(default_factory=dict)  # a cut-out map lacks some
    node_tags: dict[int, Tags] = field(default_factory=dict)
    node_faults: dict[int, str] = field(default_factory=dict)  # why one in the file has no place
    on_street: set[int] = field(default_factory=set)
    on_service_road: set[int] = field(default_factory=set)
    unreadable: list[str] = field(default_factory=list)  # where the file is damaged, and how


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
    if file_format == "pbf":
        return _read_in_own_process(path)
    if file_format == "osm.bz2":
        with _unpacked_bz2(path) as unpacked:
            return _read(_XmlMap(unpacked))
    return _read(_XmlMap(path))


def _read(source: "_XmlMap | _BinaryMap") -> MapFile:
    """Reads twice, so that only the motorways' nodes are kept, whatever the order of the file."""
    ways, nodes = dict[int, MapWay](), dict[int, MapNode]()
    for way in source.roads():
        _keep_newest(ways, way)
    wanted = {node for way in ways.values() for node in way.nodes}
    for entity in source.surroundings(wanted):
        if isinstance(entity, MapNode):
            _keep_newest(nodes, entity)
        elif entity.id in ways or not wanted.isdisjoint(entity.nodes):
            _keep_newest(ways, entity)
    found = MapFile(unreadable=source.unreadable)
    for way in ways.values():
        if road_kind(way.tags):
            found.ways.append(way)
        elif (kind := way.tags.get("highway")) in SIDE_ROADS and not way.is_deleted:
            touched = found.on_service_road if kind in SERVICES else found.on_street
            touched.update(wanted.intersection(way.nodes))
    for node in nodes.values():
        if node.is_deleted:
            found.node_faults[node.id] = "is deleted"
            continue
        if node.lat_lon:
            found.lat_lon[node.id] = node.lat_lon
        else:
            found.node_faults[node.id] = "has no valid coordinates"
        if node.tags:
            found.node_tags[node.id] = node.tags
    return found


def _keep_newest(kept: dict[int, MapObjectT], new: MapObjectT) -> None:
    """Histories and merged files repeat an object, and Overpass repeats it without its tags."""

    def rank(entity: MapObjectT) -> tuple[int, bool, bool, bool]:
        is_placed = isinstance(entity, MapNode) and entity.lat_lon is not None
        return entity.version, entity.is_deleted, bool(entity.tags), is_placed

    if new.id not in kept or rank(new) >= rank(kept[new.id]):
        kept[new.id] = new


class _XmlMap:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.unreadable: list[str] = []

    def roads(self) -> Iterator[MapWay]:
        for element in elements(self._path, ("way", "remark")):
            if element.tag == "remark" and "error" in element.text:  # Overpass gave up midway
                self.unreadable.append(f"line {element.line} says '{element.text.strip()[:100]}'")
            elif element.tag == "way" and road_kind(_xml_tags(element)):
                way = _xml_way(element)
                if way is None or len(way.nodes) < len(list(element.all("nd"))):
                    problem = "its id" if way is None else "a node's ref"
                    self.unreadable.append(f"in the way on line {element.line}, {problem} is bad")
                if way:
                    yield way

    def surroundings(self, wanted: Collection[int]) -> Iterator[MapNode | MapWay]:
        """The wanted nodes, and all ways."""
        for element in elements(self._path, ("node", "way")):
            if element.tag == "node":
                if (node := _integer(element, "id")) is not None and node in wanted:
                    yield MapNode(node, _xml_place(element), _xml_tags(element), *_state(element))
            elif element.tag == "way" and (way := _xml_way(element)):
                yield way
                for point in element.children:  # Overpass can put the coordinates here
                    node = _integer(point, "ref") if "lat" in point.attributes else None
                    if node is not None and node in wanted:
                        yield MapNode(node, _xml_place(point), {})


def _xml_way(element: Element) -> MapWay | None:
    if (way := _integer(element, "id")) is None:
        return None
    refs = [_integer(point, "ref") for point in element.all("nd")]
    nodes = [node for node in refs if node is not None]
    return MapWay(way, nodes, _xml_tags(element), *_state(element))


def _xml_tags(element: Element) -> Tags:
    return {tag.get("k", ""): tag.get("v", "") for tag in element.all("tag")}


def _xml_place(element: Element) -> Pair | None:
    try:
        lat, lon = float(element.get("lat", "")), float(element.get("lon", ""))
    except ValueError:
        return None
    return (lat, lon) if abs(lat) <= 90 and abs(lon) <= 180 else None


def _state(element: Element) -> tuple[int, bool]:
    """The version, and whether it is deleted: in an editor, or in the map's history."""
    is_deleted = element.get("action", "") == "delete" or element.get("visible", "") == "false"
    return _integer(element, "version") or 0, is_deleted


def _integer(element: Element, name: str) -> int | None:
    try:
        return int(element.attributes.get(name, ""))
    except ValueError:
        return None


@contextmanager
def _unpacked_bz2(path: Path) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        unpacked, packed_bytes = Path(folder, "map.osm"), path.stat().st_size
        try:
            with bz2.open(path) as source, unpacked.open("wb") as target:
                while target.write(source.read(PIECE_BYTES)):
                    check_size(path, target.tell(), packed_bytes, MAX_STREAMED_BYTES)
        except (OSError, EOFError) as error:
            raise InputError(
                f"{path}: cannot unpack it: {error}. Copy it again, or unpack it yourself."
            ) from None
        try:
            yield unpacked
        except InputError as error:
            raise InputError(str(error).replace(str(unpacked), str(path))) from None


def _read_in_own_process(path: Path) -> MapFile:
    """Some damage, such as a zero byte in a tag, makes osmium crash the process that it runs in."""
    if not find_spec("osmium"):
        raise missing_extra("Importing an .osm.pbf file", "osm")
    # Not multiprocessing, which would run the caller's script again.
    done = subprocess.run(
        [sys.executable, "-P", "-c", f"import {__name__} as own; own._send_binary_map()", path],
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(
            f"{path}: osmium cannot read it: {cause or 'it crashed, or ran out of memory'}. "
            "Export the map again, as .osm or .osm.pbf."
        )
    return pickle.loads(done.stdout)


def _send_binary_map() -> None:
    pickle.dump(_read(_BinaryMap(Path(sys.argv[1]))), sys.stdout.buffer)


class _BinaryMap:
    """It avoids osmium's filters by id, which take 4 MB for each range of ids that they touch."""

    def __init__(self, path: Path) -> None:
        import osmium

        self._osmium = osmium
        self._file = osmium.io.File(str(path), "pbf")
        self.unreadable: list[str] = []

    def roads(self) -> Iterator[MapWay]:
        keys = ("highway", *STAGES, *(f"{stage}:highway" for stage in STAGES))
        kinds = self._osmium.filter.TagFilter(*((key, kind) for key in keys for kind in ROADS))
        for way in self._all(self._osmium.osm.WAY).with_filter(kinds):
            found = _binary_way(way)
            if not found.tags:
                self.unreadable.append(f"way {way.id} has a tag that is not UTF-8")
            yield found

    def surroundings(self, wanted: Collection[int]) -> Iterator[MapNode | MapWay]:
        """The wanted nodes, and the ways that may touch them."""
        osmium, lacking = self._osmium, set(wanted)
        ways = self._all(osmium.osm.WAY)
        if not ways.header.has_multiple_object_versions:
            ways.with_filter(
                osmium.filter.TagFilter(*(("highway", kind) for kind in ROADS + SIDE_ROADS))
            )
            for node in self._indexed_nodes(wanted):
                lacking.discard(node.id)
                yield node
        for way in ways:
            yield (found := _binary_way(way))
            if road_kind(found.tags):  # osmium can put the coordinates here
                placed = (point for point in way.nodes if point.location.valid())
                yield from (MapNode(point.ref, (point.lat, point.lon), {}) for point in placed)
        if lacking:
            nodes = self._all(osmium.osm.NODE)
            yield from (_binary_node(node) for node in nodes if node.id in lacking)

    def _indexed_nodes(self, wanted: Collection[int]) -> Iterator[MapNode]:
        """Ten times as fast as a look at each node, but it misses negative and unsorted ids."""
        places = self._osmium.index.create_map("sparse_file_array")
        signed = self._osmium.filter.KeyFilter("highway", "traffic_signals", "barrier")
        for node in self._all(self._osmium.osm.NODE).with_locations(places).with_filter(signed):
            if node.id in wanted:
                yield _binary_node(node)
        for node_id in wanted:
            with suppress(KeyError):
                if node_id > 0 and (place := places.get(node_id)).valid():
                    yield MapNode(node_id, (place.lat, place.lon), {})

    def _all(self, kind: Any) -> Any:
        return self._osmium.FileProcessor(self._file, kind)


def _binary_way(way: Any) -> MapWay:
    nodes = [point.ref for point in way.nodes]
    return MapWay(way.id, nodes, _binary_tags(way), way.version, way.deleted)


def _binary_node(node: Any) -> MapNode:
    place = (node.lat, node.lon) if node.location.valid() else None
    return MapNode(node.id, place, _binary_tags(node), node.version, node.deleted)


def _binary_tags(entity: Any) -> Tags:
    try:
        return dict(iter(entity.tags))
    except UnicodeDecodeError:  # osmium cannot step past such a tag
        return {}
