"""Importing OpenStreetMap files: the tutorial's synthetic map, and ones of a few ways."""

import gzip

import numpy as np
import osmium
import pytest

from evaluation.reports.network_diagram import draw_network
from evaluation.scenarios.scenario_file import BUNDLED
from evaluation.simulation.closed_loop import simulate
from motorway.errors import InputError
from motorway.files.network import Network
from motorway.files.network_writer import write_network
from motorway.files.yaml_file import parse_yaml, read_yaml
from motorway.importers.corridor import ImportOptions
from motorway.importers.importing import import_network
from motorway.layout.road import Road, load_road
from tests.conftest import SHARED
from tests.roads import CORRIDOR, run, scenario_of

MAP, TABLE = BUNDLED / "corridor" / "map.osm", BUNDLED / "corridor" / "detectors.csv"
MOTORWAY, LINK = {"highway": "motorway", "ref": "M 1", "lanes": 2}, {"highway": "motorway_link"}


def degrees(east_km, north_km):
    return north_km / 111.195, east_km / 111.195


def map_of(tmp_path, *ways):
    """Each way is its tags and its points, in km from where the equator meets Greenwich."""
    ids = {point: n for n, point in enumerate({corner for _, *on in ways for corner in on}, 1)}
    lines = [
        f'<way id="{n}">'
        + "".join(f'<nd ref="{ids[it]}"/>' for it in points)
        + "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        + "</way>"
        for n, (tags, *points) in enumerate(ways, 1)
    ]
    # After the ways, as Overpass writes them.
    lines += [
        '<node id="{}" lat="{:.7f}" lon="{:.7f}"/>'.format(n, *degrees(*point))
        for point, n in ids.items()
    ]
    (tmp_path / "map").write_text(f'<osm version="0.6">{"".join(lines)}</osm>')
    return tmp_path / "map"


def imported(path, *choice, **more):
    network, notes, _ = import_network(path, ImportOptions(*choice, **more))
    return network, "\n".join(notes.lines())


def places_km(network):
    starts_km = np.cumsum([0, *(it.length_km for it in network.links)])
    start_km = dict(zip((it.id for it in network.links), starts_km, strict=False))
    return {
        detector.id: start_km[detector.link] + detector.at_km
        for detector in network.detectors
        if detector.link
    }


def test_the_tutorials_map_gives_the_road_that_was_typed(tmp_path):
    network, notes = imported(MAP, "a99", "east", detectors=TABLE)
    typed = load_road(BUNDLED / "corridor" / "network.yaml").network
    assert places_km(network) == pytest.approx(places_km(typed) | {"main-in": 0.01}, abs=0.01)
    assert {detector.id: detector.role for detector in network.detectors if detector.origin} == {
        detector.id: detector.role
        for detector in typed.detectors
        if detector.origin and detector.origin != "main"
    }
    assert {(link.lanes, link.speed_limit_kmh) for link in network.links} == {(2, 100)}
    assert [origin.id for origin in network.origins if origin.meter][::3] == [
        "on-1-Westdorp",
        "on-4-Oostwijk",
    ]
    assert "other roads, are left out: W12, W52, W92." in notes
    assert list(places_km(imported(MAP, "99", "W", detectors=TABLE)[0])) == ["W92", "W52", "W12"]

    write_network(tmp_path / "road.yaml", network)
    assert read_yaml(tmp_path / "road.yaml", Network) == network
    draw_network(Road(imported(MAP, "A99", "E", end="1")[0]), tmp_path / "road.svg")
    assert "km. North is up" in (tmp_path / "road.svg").read_text()


def test_any_packing_of_a_map_is_known_by_its_content(tmp_path):
    with osmium.SimpleWriter(str(tmp_path / "a.pbf")) as writer:
        for entity in osmium.FileProcessor(str(MAP)):
            writer.add(entity)
    (tmp_path / "packed").write_bytes(gzip.compress(MAP.read_bytes()))
    paths = MAP, (tmp_path / "a.pbf").rename(tmp_path / "binary"), tmp_path / "packed"
    assert len({imported(it, "A99", "E")[0] for it in paths}) == 1


def test_junctions_are_taken_in_whole_and_their_order_gives_the_direction():
    network, _ = imported(MAP, "A99", start="molenveld", end="3")
    assert [it.id for it in network.origins] == ["upstream", "on-2-Molenveld", "on-3-Haven"]
    assert sum(it.length_km for it in network.links) == pytest.approx(3.4, abs=0.01)
    assert imported(MAP, "A99", start="3", end="2")[0].name == "A99-W"
    assert imported(MAP, "A99", "E", start="3", end="2")[0] == network


def test_lanes_limits_and_who_gets_a_meter(tmp_path):
    path = map_of(
        tmp_path,
        (MOTORWAY | {"maxspeed": "65 mph"}, (0, 0), (1, 0)),
        (MOTORWAY | {"lanes": 3}, (1, 0), (1.5, 0)),  # from an entry to an exit
        (MOTORWAY | {"lanes": ""}, (1.5, 0), (1.6, 0)),
        (LINK | {"lanes": 2}, (1.6, 0), (2, 0)),  # the motorway turns off itself
        (MOTORWAY | {"maxspeed": "none", "oneway": -1}, (4, 0), (3, 0), (2, 0)),
        (LINK, (0.52, -0.1), (1, 0)),
        ({"highway": "primary"}, (0.52, -0.1), (0.52, -1)),
        (LINK, (1.5, 0), (1.8, -0.2)),
        (MOTORWAY | {"ref": "M 2"}, (2.5, -2), (2.5, -0.5), (2.5, 2)),
        (LINK, (2.5, -0.5), (3, 0)),
    )
    network, notes = imported(path, "M1", "E")
    links = [(link.length_km, link.lanes, link.speed_limit_kmh) for link in network.links]
    assert links == [(1, 2, 105), (0.5, 3, 105), (0.5, 2, 105), (1, 2, 130), (1, 2, 130)]
    street, connector = network.origins[1:]
    assert (street.length_km, street.meter.max_queue_veh) == (0.49, round(390 / 7.6))
    assert (connector.length_km, connector.meter) == (0.707, None)
    assert "runs over ramps, which count as its mainline: way 4." in notes
    fast, slow = (network.physics_of(network.links[n]) for n in (-1, 0))
    assert (fast.free_speed_kmh, slow.free_speed_kmh) == (130, 105)
    assert 130 * fast.critical_density_veh_km_lane == pytest.approx(102 * 33.5)


def test_a_road_without_detectors_runs_in_the_control_loop():
    road = Road(imported(MAP, "A99", "E", end="1")[0])
    done = simulate(scenario_of({0: [2000, 600]}, minutes=2, road=road), "none", {}, 0)
    assert done.criteria.tts_veh_h > 0


def test_a_ring_is_closed(tmp_path):
    ring = [
        (round(2 * np.sin(angle), 4), round(2 * np.cos(angle), 4))
        for angle in np.arange(24) * np.pi / 12
    ]
    path = map_of(
        tmp_path,
        (MOTORWAY, *ring, ring[0]),
        (LINK, (-0.4, 2.1), ring[0]),
        (LINK, ring[12], (-0.4, -2.1)),
    )
    network, _ = imported(path, "M1", "clockwise")
    assert network.links[-1].to_node == network.links[0].from_node
    assert (len(network.origins), len(network.exits)) == (1, 1)
    assert sum(it.length_km for it in network.links) == pytest.approx(4 * np.pi, rel=0.01)
    start, end = ("{:.5f},{:.5f}".format(*degrees(*ring[n])) for n in (21, 3))
    part, _ = imported(path, "M1", start=start, end=end)
    assert sum(it.length_km for it in part.links) == pytest.approx(np.pi, rel=0.01)
    assert [it.id for it in part.exits] == ["downstream"]


@pytest.fixture
def both_ways(tmp_path):
    return map_of(
        tmp_path,
        (MOTORWAY, (0, 0), (0.5, 0), (2, 0), (4, 0)),
        (MOTORWAY, (4, 0.02), (0, 0.02)),
        (LINK, (1.5, -0.05), (2, 0)),
        (LINK, (0.5, 0), (1.6, -0.042)),
    )


def test_a_table_without_directions(tmp_path, both_ways):
    rows = {"a_2": (1, 0, 2), "a_1": (1, -0.003, 1), "west": (1, 0.02, ""), "far": (1, 1, "")}
    rows |= {"middle": (3, 0.01, ""), "ramp": (1.95, -0.012, ""), "both": (1.59, -0.041, "")}
    lines = [
        "{};{:.6f};{:.6f};{}".format(name, *degrees(x, y), n) for name, (x, y, n) in rows.items()
    ]
    text = "\n".join(["Station;Latitude;Longitude;Lane", *lines]).replace(".", ",")
    (tmp_path / "table.csv").write_text(text, encoding="utf-16")
    network, notes = imported(both_ways, "M1", "E", detectors=tmp_path / "table.csv")
    found = [(detector.id, detector.loops, detector.role) for detector in network.detectors]
    assert found == [("a", ("a_1", "a_2"), None), ("ramp", (), "passage")]
    for part in ("left out: west.", "or `bearing`: middle.", "1 of the 7 detectors lie over 60 m"):
        assert part in notes
    assert "`role` or `bearing`: both." in notes


def test_a_datex_site_table(tmp_path, both_ways):
    record, point = "measurementSiteRecord", "locationForDisplay"
    sites = {
        "east": (1, 0.018, "<measurementSide>northEastBound</measurementSide>"),
        "west": (3, 0.002, "<bearing>265</bearing>"),
        "slip": (1.9, 0, "<carriageway>entrySlipRoad</carriageway>"),
        "time": (
            3,
            0,
            "<specificMeasurementValueType>travelTimeInformation</specificMeasurementValueType>",
        ),
    }
    at = "<latitude>{:.7f}</latitude><longitude>{:.7f}</longitude>"
    text = "".join(
        f'<{record} id="{name}">{more}<{point}>{at.format(*degrees(x, y))}</{point}></{record}>'
        for name, (x, y, more) in sites.items()
    )
    (tmp_path / "sites.xml").write_text(f"<measurementSiteTable>{text}</measurementSiteTable>")
    network, _ = imported(both_ways, "M1", "E", detectors=tmp_path / "sites.xml")
    assert [(detector.id, detector.at_km, detector.role) for detector in network.detectors] == [
        ("east", 0.5, None),
        ("slip", None, "passage"),
    ]


@pytest.mark.parametrize(
    ("choice", "table", "message"),
    [
        (("A9",), None, "no motorway A9. Choose --motorway from: A 99."),
        (("A99",), None, "Give --direction, or both .* E for 10.0 km, from 52.8"),
        (("A99", "up"), None, "--direction up: give N"),
        (("A99", "E", None, "Havn"), None, "--from Havn is neither .* Did you mean 'Haven'"),
        (("A99", "E", None, "5.3,52.8"), None, "no carriageway of A 99 leads from 5.3,52.8"),
        (("A99", "E"), "id,lat,lon\nS,5.3,52.8", "no detector lies on this road, .* lat 52.8"),
        (("A99", "E"), "id,lat,lon\nS,512000,5.3", "row 2, lat: '512000' is not in degrees"),
        (("A99", "E"), "id,lat,lon\nS,52,5\nS,52,6", "row 2, id: 'S' is there twice"),
        (("A99", "E"), "id,lat,lon,dir\nS,52,5,left", "row 2, dir: 'left' is no direction"),
        (("A99", "E"), "id,x,y\nS,52,5", "no column 'lat'"),
    ],
)
def test_a_fault_names_its_cause(tmp_path, choice, table, message):
    (tmp_path / "table.csv").write_text(table or "")
    with pytest.raises(InputError, match=message):
        imported(MAP, *choice, detectors=table and tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ("{link: AA, xy_km: [[0, 0], [1, 0]]}", "no link 'AA'. Did you mean 'A'"),
        ("{link: A, lat_lon: [[0, 0], [118, 34]]}", "latitude first"),
        ("{link: A}", "either 'lat_lon' or 'xy_km'"),
    ],
)
def test_a_wrong_shape_is_refused(shapes, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(f"{CORRIDOR}\nshapes: [{shapes}]".encode(), "road.yaml", Network)


def test_a_real_interchange_with_a_meter_simulates():
    if not (path := SHARED / "roads" / "osm" / "arizona.osm").is_file():
        pytest.skip("the map is not at ../shared/roads")
    road = Road(imported(path, "AZ 101", "N")[0])
    assert (len(road.metered), set(road.lanes)) == (1, {4})
    assert np.isfinite(run(road, 10, density=15, demand=500).after.density).all()
