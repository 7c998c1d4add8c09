"""Importing PeMS station metadata and IRIS configurations."""

import gzip
from functools import cache

import numpy as np
import pytest

from motorway.errors import InputError
from motorway.files.meters import Meter, Signal
from motorway.importers import importing, iris, pems
from motorway.importers.corridor import ImportOptions
from motorway.importers.importing import import_network
from motorway.importers.osm import map_file
from motorway.importers.pems import movement
from motorway.io.xml_stream import elements
from motorway.layout.road import Road
from tests.conftest import SHARED
from tests.inventories import IRIS, PEMS
from tests.roads import run


def imported(tmp_path, text, **choice):
    (tmp_path / "list").write_bytes(gzip.compress(text.encode()))
    network, notes, _ = import_network(tmp_path / "list", ImportOptions(**choice))
    return network, "\n".join(notes.lines())


def test_a_southbound_freeway_runs_down_its_postmiles(tmp_path):
    network, notes = imported(tmp_path, PEMS, freeway="I-5", direction="south")
    assert network.timezone == "America/Los_Angeles"
    # 250 m + 1 mile - 150 m; 2 x 150 m; 0.525 mile - 150 m; 0.475 mile + 250 m
    links = [(link.length_km, link.lanes) for link in network.links]
    assert links == [(1.709, 4), (0.3, 3), (0.695, 3), (1.014, 4)]
    assert [(origin.id, origin.node, origin.meter) for origin in network.origins] == [
        ("upstream", "n00", None),
        (
            "on-MAIN-ST",
            "n02",
            Meter(min_rate_vph=240, max_queue_veh=60, signal=Signal(max_red_s=15)),
        ),
        ("on-E22-to-S5", "n03", None),
    ]
    assert [it.node for it in network.exits] == ["n01", "n03", "n04"]
    stations = [
        (detector.id, detector.link, detector.at_km)
        for detector in network.detectors
        if detector.link
    ]
    assert stations == [("1", "L00", 0.25), ("4", "L01", 0.15), ("9", "L03", 0.764)]
    for part in ("is not counted: 2.", "left out: 8 (SOMEWHERE)", "on-E22-to-S5 + off-5-SB"):
        assert part in notes


@pytest.mark.parametrize(
    ("bounds", "ids"),
    [({"start": "10.9", "end": "12"}, ["1", "4"]), ({"start": "11"}, ["4", "9"])],
)
def test_a_range_of_postmiles(tmp_path, bounds, ids):
    network, _ = imported(tmp_path, PEMS, freeway="5", direction="S", **bounds)
    assert [detector.id for detector in network.detectors if detector.link] == ids


def test_ramps_are_not_joined_across_a_station(tmp_path):
    text = PEMS.replace("11\tOR", "10.99\tOR").replace("11\tFR", "11.01\tFR")
    network, notes = imported(tmp_path, text, freeway="5", direction="S")
    assert network.links[1].length_km == 0.18
    assert "around stations: on-MAIN-ST" in notes


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("N55 to S5", ("on", "N55")),
        ("5S TO 133S/BARA", ("off", "S133")),
        ("S OF 133 S5to N133", ("off", "N133")),
        ("E22-S5", ("on", "E22")),
        ("TUSTIN RANCH (on)", ("on", "")),
        ("S57 to E22 La Veta", None),
        ("S55 to N5", None),
    ],
)
def test_a_connector_s_name_shows_its_way(name, expected):
    assert movement(name, "5", "S") == expected


def test_an_iris_corridor(tmp_path):
    network, notes = imported(tmp_path, IRIS, corridor="i1 nb", end="S2")
    assert network.timezone == "America/Denver"
    assert [(link.length_km, link.lanes) for link in network.links] == [(1.251, 3), (1.251, 2)]
    assert [(origin.id, origin.meter) for origin in network.origins[1:]] == [
        (
            "M1",
            Meter(min_rate_vph=240, max_queue_veh=40, max_wait_s=200, signal=Signal(max_red_s=15)),
        ),  # 2 x 152 m / 7.6 m
        ("M1-bypass", None),
    ]
    assert [(detector.id, detector.role, detector.loops) for detector in network.detectors] == [
        ("S1", None, ("10", "11", "12")),
        ("M1-queue", "arrival", ("21",)),
        ("M1-passage", "passage", ("22",)),
        ("M1-bypass-passage", "passage", ("24",)),
        ("S2", None, ("31",)),
    ]
    for part in ("nodes are left out: Old Rd", "left out: 13 (V)", "loops are left out: 14"):
        assert part in notes


def test_a_corridor_with_only_ramps_is_imported_with_its_shape(tmp_path):
    text = """<tms_config><corridor route='CD' dir='NB'>
    <r_node name='a' n_type='Entrance' transition='Common' lat='45' lon='-93' lanes='2'/>
    <r_node name='b' n_type='Entrance' lat='45.009' lon='-93'>
    <meter name='M' storage='500'/></r_node>
    <r_node name='c' n_type='Exit' transition='Common' lat='45.018' lon='-93'/>
    </corridor></tms_config>"""
    network, notes = imported(tmp_path, text, corridor="CD NB")
    assert [(link.length_km, link.lanes) for link in network.links] == [(1.251, 2), (0.25, 2)]
    assert network.origins[1].meter.max_queue_veh == 20
    assert network.shapes[0].lat_lon == ((45, -93), (45.009, -93))
    assert "No active station has a mainline detector" in notes


def test_a_corridor_breaks_where_it_runs_into_another(tmp_path):
    network, _ = imported(tmp_path, IRIS, corridor="I-1 NB")
    assert [it.id for it in network.exits] == ["downstream-1", "downstream-2"]
    assert network.links[-1].from_node != network.links[-2].to_node


SOUTH = {"freeway": "5", "direction": "S"}


@pytest.mark.parametrize(
    ("text", "choice", "expected"),
    [
        (PEMS, {}, "from: 5 N, 5 S, 22 E"),
        (PEMS, {"freeway": "5", "direction": "E"}, "no freeway 5 E.*from: 5 N, 5 S.$"),
        (PEMS, {"freeway": "22", "direction": "E"}, "no mainline .* only CD"),
        (PEMS, SOUTH | {"start": "40", "end": "50"}, "from absolute postmile 12 to 10"),
        (PEMS, SOUTH | {"start": "2"}, "from absolute postmile 12 to 10"),
        (PEMS, SOUTH | {"end": "R12"}, "--to R12: give an absolute postmile"),
        (PEMS.replace("ML\t4", "ML\t0"), SOUTH | {"direction": "N"}, "row 11, Lanes: '0'"),
        (IRIS, {}, "from: I-1 NB; I-1 SB"),
        (IRIS, {"corridor": "I-2 NB"}, "no corridor 'I-2 NB'.*I-1 NB"),
        (IRIS, {"corridor": "I-1 SB"}, "no active station with a mainline detector"),
        (IRIS, {"corridor": "I-1 NB", "start": "S22"}, "Did you mean 'S2'"),
        (IRIS.replace("lat=", "y="), {"corridor": "I-1 NB"}, "without `lat`.*line 4 .S1."),
        ("a,b\n1,2", {}, "neither PeMS"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_fault_names_its_cause(tmp_path, text, choice, expected):
    with pytest.raises(InputError, match=expected):
        imported(tmp_path, text, **choice)


@pytest.mark.parametrize(
    ("name", "listed", "networks"),
    [("pems/d12_text_meta_2015_01_28.txt", 28, 28), ("iris/metro_config.xml.gz", 170, 95)],
)
def test_every_real_corridor_simulates_or_names_its_cause(monkeypatch, name, listed, networks):
    path, is_iris = SHARED / "formats" / name, name.startswith("iris")
    if not path.is_file():
        pytest.skip("the agencies' files are not at ../shared/formats")
    # Parse the file once, not for each corridor.
    for module, reader in ((importing, "root_of"), (map_file, "root_of"), (pems, "read_list")):
        monkeypatch.setattr(module, reader, cache(getattr(module, reader)))
    if is_iris:
        corridors = list(elements(path, ["corridor"]))
        monkeypatch.setattr(iris, "elements", lambda *_: iter(corridors))
    with pytest.raises(InputError) as listing:
        import_network(path, ImportOptions())
    names = str(listing.value).partition(" from: ")[2][:-1].split("; " if is_iris else ", ")
    built = []
    for road_name in names:
        try:
            choice = (
                ImportOptions(corridor=road_name) if is_iris else ImportOptions(*road_name.split())
            )
            built.append(import_network(path, choice)[0])
        except InputError as error:
            assert "nothing to meter or to estimate" in str(error)
    assert (len(names), len(built)) == (listed, networks)
    assert min(link.length_km for network in built for link in network.links) >= 0.18
    for road in map(Road, built[::6]):
        assert np.isfinite(run(road, 10, density=15, demand=500).after.density).all()
