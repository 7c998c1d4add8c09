"""A corridor from an OpenStreetMap file, with the detectors of a table."""

from pathlib import Path

from motorway.errors import InputError
from motorway.importers.carriageway import RUN_UP_KM, Carriageways
from motorway.importers.corridor import Corridor, ImportOptions, Notes, slug
from motorway.importers.osm.map_file import read_map
from motorway.importers.osm.placing import DetectorPlacer
from motorway.importers.osm.roads import Flaw, Roads
from motorway.importers.osm.route import MapRoute
from motorway.importers.osm.sites import read_sites
from motorway.importers.ways import RampPath, RampPaths, Way, joining, leaving

USUAL_LANES = 2
SAME_JUNCTION_KM = 3.0  # an entry this soon after an exit is named after it


def read_corridor(path: Path, file_format: str, options: ImportOptions, notes: Notes) -> Corridor:
    sites = read_sites(options.detectors, notes) if options.detectors else []
    roads = Roads(read_map(path, file_format))
    if damage := roads.map.unreadable:
        notes.add("The file is damaged, so roads may be missing. Export it again", *damage)
    if not roads.pieces:
        _note_flaws(roads.flaws, notes)
        raise InputError(
            f"{path}: it has no open way tagged highway=motorway or trunk, with its nodes. "
            + " ".join([*notes.lines(3), "Export an area that holds the road."])
        )
    route = MapRoute(path, roads, options, notes)
    chain = route.chain()
    notes.add("The road is \N{COPYRIGHT SIGN} OpenStreetMap contributors, under the ODbL")
    _complete(roads, chain, notes)
    entries, exits = _named_ramps(roads, chain)
    _note_assumptions(roads, [*chain, *entries], notes)
    _note_flaws(roads.flaws_around([*chain, *entries, *exits]), notes)
    DetectorPlacer(roads, chain, entries, exits).place(sites, notes)
    built = Carriageways(notes, set(chain))
    if any(way.meter for way in entries):
        notes.add("Only the ramps on which the map has a meter get one")
    else:
        built.needs_meter = lambda ramp: _is_from_street(roads, ramp, chain)
        notes.add(
            f"The map has no meters, so each ramp from a street gets one, {1000 * RUN_UP_KM:.0f} m "
            "before the merge. Remove those that do not exist"
        )
    stretch = built.stretch(chain)
    built.note_unused([*entries, *exits])
    if options.detectors and not built.used:
        lat, lon = roads.plane.lat_lon(tuple(chain[0].line.points[0]))
        reasons = " ".join(line for line in notes.lines(4) if "etectors" in line)
        raise InputError(
            f"{options.detectors}: no detector lies on this road, which starts at lat {lat}, lon "
            f"{lon}. {reasons} Check the columns and the direction."
        )
    if not (options.detectors or options.sections):
        notes.add("There are no detectors. Give a table of them with --detectors")
    name = slug(f"{route.number.replace(' ', '')} {route.heading(chain)}")
    return Corridor(name, "UTC", [stretch], roads.plane)


def _note_assumptions(roads: Roads, ways: list[Way], notes: Notes) -> None:
    for way in ways:
        for assumption, detail, is_about_speed in roads.pieces[way].remarks:
            if not (is_about_speed and way.is_ramp):  # a ramp's limit is not used
                notes.add(assumption, *([f"{way.id} ({detail})"] if detail else []))


def _note_flaws(flaws: list[Flaw], notes: Notes) -> None:
    for flaw in flaws:
        notes.add(flaw.outcome, flaw.place)


def _complete(roads: Roads, chain: list[Way], notes: Notes) -> None:
    """Fills in the lanes and speed limits that ways do not state, from their neighbours."""
    stated = [way.lanes for way in chain]
    limit_kmh = next((piece.speed_limit_kmh for piece in chain if piece.speed_limit_kmh), None)
    for n, way in enumerate(chain):
        if not way.lanes:
            beside = [next(filter(None, onward), 0) for onward in (stated[n::-1], stated[n:])]
            way.lanes = min(filter(None, beside), default=USUAL_LANES)
            notes.add(
                f"Ways without `lanes` have their narrower neighbour's, or else {USUAL_LANES}",
                way.id,
            )
        if limit_kmh and not way.speed_limit_kmh:
            notes.add("Where the map has no fixed speed limit, the last one goes on")
        if way.is_ramp:
            notes.add("The motorway runs over ramps, which count as its mainline", way.id)
        elif not roads.is_motorway(way):
            notes.add("Part of it is a trunk road, whose crossings are not modelled")
        limit_kmh = way.speed_limit_kmh = way.speed_limit_kmh or limit_kmh
        way.is_ramp = False
    for way in roads.pieces:
        way.lanes = way.lanes or (1 if way.is_ramp else USUAL_LANES)
    notes.add("A ramp without `lanes` has one")


def _named_ramps(roads: Roads, chain: list[Way]) -> tuple[list[Way], list[Way]]:
    """The ways of the entries and of the exits. The map names a junction only at its exits."""
    upstream, downstream = RampPaths(chain, upstream=True), RampPaths(chain, upstream=False)
    entries, exits = list[Way](), list[Way]()
    junction, since_km = "", 0.0
    for way in chain:
        for ramp in joining(chain, way):
            ramp.name = junction if since_km <= SAME_JUNCTION_KM else _signed(roads, ramp)
            for path in upstream.of_entry(ramp):
                entries += path.ways
                for piece in path.ways:
                    piece.name = piece.name or ramp.name
        since_km += way.length_km
        for ramp in leaving(chain, way):
            ramp.name = roads.junction_name(roads.pieces[way].last) or _signed(roads, ramp)
            junction, since_km = ramp.name, 0.0
            exits += downstream.path(ramp).ways
    return entries, exits


def _signed(roads: Roads, ramp: Way) -> str:
    keys = ("name", "ref", "destination")
    return next((name for key in keys for name in roads.numbers(ramp, key)), "")


def _is_from_street(roads: Roads, ramp: RampPath, chain: list[Way]) -> bool:
    """False for a ramp from another motorway, or only from a service area or this road itself."""
    waiting, own, has_street, has_open_end = [ramp.ways[0]], set(chain), False, False
    for way in waiting:
        if not way.is_ramp and roads.is_motorway(way):
            return False
        top = roads.pieces[way].first
        has_street |= top in roads.map.on_street or not way.is_ramp
        has_open_end |= not way.before and top not in roads.map.on_service_road
        if way.is_ramp:
            waiting += [
                feeder for feeder in way.before if feeder not in own and feeder not in waiting
            ]
    # Where the map was cut down to its main roads, only a junction's number tells it from a lay-by.
    names = [onward.name for way in chain for onward in way.after]
    is_numbered = ramp.ways[0].name[:1].isdigit() or not any(name[:1].isdigit() for name in names)
    return has_street or (has_open_end and is_numbered)
