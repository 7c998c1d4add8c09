"""Maps as editors and extracts leave them, and motorways that fork."""

import bz2
import re
import subprocess
import sys

import osmium
import pytest

from motorway.errors import InputError
from motorway.importers.osm import map_file
from tests.motorway.importers.test_osm import LINK, MOTORWAY, degrees, imported, map_of

RAMP = (
    '<way id="3"><nd ref="7"/><nd ref="6"/><nd ref="3"/><tag k="highway" v="motorway_link"/></way>'
)
MAIN_TAGS = '<tag k="highway" v="motorway"/><tag k="ref" v="M 1"/><tag k="lanes" v="3"/>'
PLACES_KM = [(0, 0), (1, 0), (2, 0), (3, 0), (4, 0), (1.8, -0.05), (1.6, -0.1), (1.6, -1)]
NODES = {
    n: '<node id="{}" lat="{:.7f}" lon="{:.7f}"/>'.format(n, *degrees(*place))
    for n, place in enumerate(PLACES_KM, 1)
}
PLAIN = f"""<osm version="0.6">{"".join(NODES.values())}
<way id="1"><nd ref="1"/><nd ref="2"/><nd ref="3"/>{MAIN_TAGS}</way>
<way id="2"><nd ref="3"/><nd ref="4"/><nd ref="5"/>{MAIN_TAGS}</way>
{RAMP}
<way id="4"><nd ref="7"/><nd ref="8"/><tag k="highway" v="primary"/></way></osm>"""


@pytest.fixture
def in_this_process(monkeypatch):
    """Saves starting a process for each binary map."""
    monkeypatch.setattr(
        map_file, "_read_in_own_process", lambda path: map_file._read(map_file._BinaryMap(path))
    )


def written(tmp_path, text, suffix="osm", options=""):
    (path := tmp_path / "map.osm").write_text(text)
    if suffix != "osm":
        packed = osmium.io.File(str(tmp_path / "map"), suffix + options)
        with osmium.SimpleWriter(packed) as writer:
            for entity in osmium.FileProcessor(str(path)):
                writer.add(entity)
        return tmp_path / "map"
    return path


def outline(path, **ends):
    """The road's length and its number of entries, and the notes."""
    network, notes = imported(path, "M1", "E", **ends)
    km = round(sum(link.length_km for link in network.links), 1)
    return (km, len(network.origins) - 1), notes


def retagged(tags):
    text = "".join('<tag k="{}" v="{}"/>'.format(*tag.split("=")) for tag in tags.split())
    return PLAIN.replace('<tag k="highway" v="motorway_link"/>', text)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (PLAIN.replace('way id="3"', 'way id="3" action="delete"'), "Deleted ways are left out"),
        (PLAIN.replace('way id="3"', 'way id="3" visible="false"'), "Deleted ways are left out"),
        (retagged("highway=construction construction=motorway_link"), "way 3 (construction)"),
        (retagged("disused:highway=motorway_link"), "way 3 (disused)"),
        (retagged("highway=motorway_link abandoned=yes"), "way 3 (abandoned)"),
        (retagged("highway=motorway_link vehicle=no"), "car pools are left out: way 3."),
        (retagged("highway=motorway_link oneway=reversible"), "Reversible ways are left out"),
        (
            PLAIN.replace(
                NODES[6],
                NODES[6][:-2] + '><tag k="barrier" v="gate"/><tag k="access" v="no"/></node>',
            ),
            "closed barrier are left out: way 3 (node 6)",
        ),
        (PLAIN.replace(NODES[6] + NODES[7], ""), "left out: way 3 (node 7 is not in the file, "),
        (PLAIN.replace('way id="3"', 'way id="x"'), "in the way on line 4, its id is bad"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_ramp_that_is_left_out_is_named_with_the_reason(tmp_path, text, note):
    found, notes = outline(written(tmp_path, text))
    assert found == (4, 0)
    assert note in notes


@pytest.mark.parametrize("node", [2, 3, 6], ids=["mainline", "merge", "ramp"])
@pytest.mark.parametrize(
    ("element", "reason"),
    [
        ("", "is not in the file"),
        ('<node id="{}" lat="north" lon="0"/>', "has no valid coordinates"),
        ('<node id="{}" lat="0" lon="0" action="delete"/>', "is deleted"),
        ('<node id="{}" lat="50" lon="5"/>', "lies over 100 km from its neighbour"),
    ],
)
def test_a_bad_node_breaks_no_road(tmp_path, node, element, reason):
    found, notes = outline(written(tmp_path, PLAIN.replace(NODES[node], element.format(node))))
    assert found == (4, 1)
    assert re.search(rf"drawn straight past it.* \(node {node} {reason}\)", notes)


@pytest.mark.usefixtures("in_this_process")
def test_a_road_ends_at_the_edge_of_a_cut_out_map(tmp_path):
    found, notes = outline(written(tmp_path, PLAIN.replace(NODES[5], ""), "pbf"))
    assert found == (3, 1)
    assert "cut short there: way 2 (node 5 is not in the file)" in notes


@pytest.mark.parametrize("suffix", ["osm", "osh.pbf"])
@pytest.mark.parametrize(
    ("repeat", "entries"),
    [(RAMP, 1), ('<way id="3"/>', 1), ('<way id="3" version="2" visible="false"/>', 0)],
    ids=["twice", "bare", "deleted later"],
)
@pytest.mark.usefixtures("in_this_process")
def test_only_the_newest_version_counts(tmp_path, suffix, repeat, entries):
    assert outline(written(tmp_path, PLAIN.replace(RAMP, RAMP + repeat), suffix))[0] == (4, entries)


@pytest.mark.parametrize("suffix", ["osm", "pbf", "osm.bz2"])
@pytest.mark.usefixtures("in_this_process")
def test_an_editors_negative_ids(tmp_path, suffix):
    text = re.sub(r'(id|ref)="([36])"', r'\1="-\2"', PLAIN)
    found, notes = outline(written(tmp_path, text, suffix))
    assert found == (4, 1)
    assert "lack" not in notes


@pytest.mark.usefixtures("in_this_process")
def test_coordinates_within_the_ways(tmp_path):
    text = PLAIN
    for n, node in NODES.items():
        text = text.replace(node, "").replace(f'<nd ref="{n}"/>', node.replace("node id", "nd ref"))
    for path in written(tmp_path, text), written(tmp_path, text, "pbf", ",locations_on_ways=true"):
        assert outline(path)[0] == (4, 1)


@pytest.mark.usefixtures("in_this_process")
def test_a_tag_that_is_not_utf8_loses_only_its_way(tmp_path):
    text = retagged("name=Mill highway=motorway_link")
    path = written(tmp_path, text, "pbf", ",pbf_compression=none")
    path.write_bytes(path.read_bytes().replace(b"Mill", b"M\xfchl"))
    found, notes = outline(path)
    assert found == (4, 0)
    assert "way 3 has a tag that is not UTF-8" in notes


def test_a_tag_that_crashes_osmium_ends_in_an_error(tmp_path):
    path = written(tmp_path, retagged("name=Mill"), "pbf", ",pbf_compression=none")
    # Cut off too, so that it is refused even if osmium's stray reading happens to do no harm.
    path.write_bytes(path.read_bytes().replace(b"Mill", b"M\0ll") + b"\0\0\0\x09cut")
    with pytest.raises(InputError, match="osmium cannot read it"):
        outline(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bz2.compress(PLAIN.encode())[:-9], "cannot unpack it"),
        (bz2.compress(PLAIN.encode()[:-9]), "own.osm, line 5: not valid XML"),
        (PLAIN.replace("<way", '<way action="delete"').encode(), "Deleted .*: way 1, way 2"),
        (retagged("highway=trunk").replace('lanes" v="3', 'access" v="no').encode(), "closed"),
    ],
    ids=["bz2", "xml in bz2", "all deleted", "this road closed"],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, content, message):
    (tmp_path / "own.osm").write_bytes(content)
    with pytest.raises(InputError, match=message) as refusal:
        outline(tmp_path / "own.osm")
    assert str(refusal.value).startswith(str(tmp_path / "own.osm"))


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak from /proc")
def test_memory_does_not_depend_on_how_ids_are_spread(tmp_path):
    ids = [n * 80_000_000 for n in range(1, 100)]
    nodes = "".join(f'<node id="{node}" lat="0" lon="{n / 1000}"/>' for n, node in enumerate(ids))
    refs = "".join(f'<nd ref="{node}"/>' for node in ids)
    text = f'<osm version="0.6">{nodes}<way id="1">{refs}{MAIN_TAGS}</way></osm>'
    path = written(tmp_path, text, "pbf")
    script = (
        "from pathlib import Path; from motorway.importers.osm.map_file import _BinaryMap, _read;"
        f"_read(_BinaryMap(Path({str(path)!r}))); print(Path('/proc/self/status').read_text())"
    )
    status = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert int(re.search(r"VmHWM:\s*(\d+)", status)[1]) < 200_000


def test_a_bus_lane_and_limits_by_lane_reach_the_links(tmp_path):
    middle = {"lanes": 3, "bus:lanes": "||designated", "maxspeed:lanes": "70|70|70"}
    path = map_of(
        tmp_path,
        (MOTORWAY | {"lanes": 3, "maxspeed": 100}, (0, 0), (1, 0)),
        (MOTORWAY | middle, (1, 0), (2, 0)),
    )
    network, notes = imported(path, "M1", "E")
    assert [(link.lanes, link.speed_limit_kmh) for link in network.links] == [(3, 100), (2, 70)]
    assert "are not counted: way 2 (1 of 3)." in notes


@pytest.mark.parametrize("neck", [MOTORWAY | {"lanes": 1}, LINK], ids=["narrow", "ramp"])
@pytest.mark.parametrize("is_merge", [False, True], ids=["fork", "merge"])
def test_the_motorway_goes_on_past_a_wider_stub(tmp_path, neck, is_merge):
    ways = [
        (MOTORWAY, (0, 0), (3, 0)),
        (MOTORWAY, (3, 0), (4, 0.5)),
        (neck, (3, 0), (3.1, 0)),
        (MOTORWAY, (3.1, 0), (9, 0)),
    ]
    if is_merge:
        ways = [(tags, *((9 - x, y) for x, y in points[::-1])) for tags, *points in ways]
    path = map_of(tmp_path, *ways)
    found, notes = outline(path)
    assert found == (9, int(is_merge))
    assert "Branches of M 1 count as ramps" in notes
    tip = "{:.5f},{:.5f}".format(*degrees(5 if is_merge else 4, 0.5))
    assert outline(path, **{"start" if is_merge else "end": tip})[0][0] == 4.1


def test_a_narrow_piece_does_not_send_the_motorway_over_its_collector_road(tmp_path):
    path = map_of(
        tmp_path,
        (MOTORWAY, (0, 0), (1, 0)),
        (MOTORWAY | {"lanes": 1}, (1, 0), (1.05, 0)),
        (MOTORWAY | {"lanes": 3}, (1.05, 0), (4, 0)),
        (MOTORWAY, (1, 0), (2.5, -1.2), (4, 0)),
        (MOTORWAY, (4, 0), (5, 0)),
    )
    assert outline(path)[0] == (5, 1)


def test_two_nodes_in_one_place_do_not_break_the_road(tmp_path):
    points = [(0, 4), (0, 2), (1e-9, 2), (0, 0)]
    path = map_of(tmp_path, *((MOTORWAY, *points[n : n + 2]) for n in range(3)))
    assert sum(link.length_km for link in imported(path, "M1", "S")[0].links) == 4
