"""One bad row of a list of sites, stations or segments is named, and never refuses the rest."""

import pytest

from motorway.importers.corridor import ImportOptions, Notes
from motorway.importers.importing import import_network
from motorway.importers.osm.sites import DetectorSite, read_sites
from motorway.importers.probe_segments import read_segments
from tests.datex_files import Value, publication, site, tag
from tests.inventories import IRIS, PEMS


def read(tmp_path, reader, text):
    (path := tmp_path / "list").write_text(text, encoding="utf-8")
    notes = Notes()
    return reader(path, notes), "\n".join(notes.lines())


@pytest.mark.parametrize(
    ("row", "note"),
    [
        (
            "X;51.8;4.1;R;;",
            "`dir` is no direction. Write N, S, E or W, or rename the column: row 3 (X, 'R').",
        ),
        ("X;512000;4.1;E;;", "`lat` is not in degrees"),
        ("X;north;4.1;E;;", "`lat` is not a plain number"),
        ("X;51,8;4,1;E;;", "row 3 (X, '51,8')"),
        ("X;;4.1;E;;", "`lat` is needed. Fill it in: row 3 (X)."),
        (";51.8;4.1;E;;", "`id` is needed. Fill it in: row 3."),
        ("X;51.8;4.1;E;toll;", "`role` is unknown"),
        ("X;51.8;4.1;E;;left", "`lane` is not a plain number"),
        ("X;51.8;4.1;E;;;more", "a value has no column name"),
        (
            "X;51.8;4.1;E;;\nX;51.9;4.1;E;;",
            "other values. Keep one row for it: row 3 (X), row 4 (X).",
        ),
        ("A;51.0;4.01;east;;", ""),
    ],
)
def test_a_table_of_detectors(tmp_path, row, note):
    text = f"id;lat;lon;dir;role;lane\nA;51.0;4.01;E;;\n{row}\nB;51.0;4.05;E;;"
    sites, notes = read(tmp_path, read_sites, text)
    assert sites == [DetectorSite("A", (51, 4.01), 90), DetectorSite("B", (51, 4.05), 90)]
    assert note in notes


@pytest.mark.parametrize(
    ("remarks", "ids"),
    [
        (['"Main St', "", ""], "ABC"),
        (['"Main St', "", 'Elm St"'], "ABC"),
        (['"Main" St', '"Elm, Oak"', ""], "ABC"),
        (['"two\nlines, one cell"', "", ""], "ABC"),
        (['"Main, Elm', "", ""], "BC"),
    ],
)
def test_a_stray_quote_harms_no_other_row(tmp_path, remarks, ids):
    rows = [f"{name},51,4,{remark}" for name, remark in zip("ABC", remarks, strict=True)]
    sites, notes = read(tmp_path, read_sites, "\n".join(["id,lat,lon,remark", *rows]))
    assert "".join(found.id for found in sites) == ids
    assert ("row 2" in notes) if ids == "BC" else not notes


def point(lat, bearing=None):
    at = tag("l:pointCoordinates", tag("l:latitude", lat) + tag("l:longitude", 4))
    return tag("l:pointByCoordinates", tag("l:bearing", bearing) + at)


def sided(*sides):
    return [Value("Flow", 0, side=side) for side in sides]


@pytest.mark.parametrize("version", [2, 3])
def test_a_datex_site_table(tmp_path, version):
    way = tag("l:carriageway", "entrySlipRoad")
    slip = tag(
        "l:supplementaryPositionalDescription", tag("l:carriageway", way) if version == 3 else way
    )
    records = [
        ("east", sided("northEastBound"), point(51)),
        ("slip", [], slip + point(51, 265)),
        ("time", [Value("StatusInformation", 0)], point(51)),
        ("two", sided("eastBound", "westBound"), point(51, 80)),
        ("ring", sided("aligned", "opposite"), point(51, 80)),
        ("town", sided("inboundTowardsTown", "outboundFromTown"), point(51)),
        ("sum", sided("bothWays"), point(51)),
        ("grid", [], point(512000)),
        ("twice", [], point(51)),
    ]
    table = "".join(site(name, values, None, version, place) for name, values, place in records)
    table += site("twice", [], None, version, point(52)).replace('version="1"', 'version="2"')
    sites, notes = read(tmp_path, read_sites, publication(table, version))
    assert [(found.id, *found[2:5]) for found in sites] == [
        ("east", 45, None, None),
        ("slip", None, 265, "entry"),
        ("two/eastBound", 90, None, None),
        ("two/westBound", 270, None, None),
        ("ring/aligned", None, 80, None),
        ("ring/opposite", None, 260, None),
    ]
    for part in ("town (line 7", "sum (line 8", "grid (line 9, <latitude>", "record: twice."):
        assert part in notes


@pytest.mark.parametrize(
    "row", ["X,-1,UTC,45", "X,far,UTC,45", "X,1,Mars,45", "X,1,UTC,451", "X,1,UTC,45\nX,2,UTC,45"]
)
def test_a_table_of_probe_segments(tmp_path, row):
    text = f"tmc,miles,timezone_name,start_latitude\nA,1,UTC,45\n{row}\nB,1,UTC,45"
    segments, notes = read(tmp_path, read_segments, text)
    assert [segment.id for segment in segments] == ["A", "B"]
    assert "row 3 (X" in notes


def imported(tmp_path, text, **choice):
    (tmp_path / "list").write_bytes(text.encode("cp1252"))
    network, notes, _ = import_network(tmp_path / "list", ImportOptions(**choice))
    return network, "\n".join(notes.lines())


@pytest.fixture(scope="module")
def clean_pems(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("pems"), PEMS, freeway="5", direction="S")[0]


@pytest.fixture(scope="module")
def clean_iris(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("iris"), IRIS, corridor="I-1 NB")[0]


@pytest.mark.parametrize(
    ("row", "note"),
    [
        ("12,,,9,ML,4,X", "`Fwy` is needed"),
        ("12,5,?,9,ML,4,X", "`Dir` is not N, S, E or W"),
        ("12,5,S,R9,ML,4,X", "`Abs_PM` is not a plain number"),
        ("12,5,S,9000,ML,4,X", "`Abs_PM` is no postmile. Correct it: row 13 (12, '9000')"),
        ("12,5,S,9,ML,0,X", "`Lanes` is not 1 to 20 lanes"),
        ("12,5,S,9,,4,X", "`Type` is needed"),
        ("12,5,S,9,ML,4,X\n12,5,S,8,ML,4,X", "row 13 (12), row 14 (12)"),
        ("12,5,S,10,HV,1,CAÑADA", "Save the file in UTF-8: 12."),
    ],
)
def test_pems_metadata(tmp_path, clean_pems, row, note):
    network, notes = imported(tmp_path, PEMS + row.replace(",", "\t"), freeway="5", direction="S")
    assert network == clean_pems
    assert note in notes


@pytest.mark.parametrize(
    ("old", "new", "lost", "note"),
    [
        ("lat='45.018'", "", {"S2", "31"}, "in degrees are left out. Correct them: line 15 (S2)"),
        ("'45.018' lon='-93'", "'0' lon='0'", {"S2", "31"}, "line 15 (S2)"),
        ("lanes='3'", "lanes='99'", set(), "`lanes` is taken as unstated"),
        ("name='12' lane='2'", "name='12' lane='left'", set(), "`lane` is taken as unstated"),
        ("storage='500'", "storage='long'", set(), "line 13 (M1)"),
        ("name='12' ", "", {"12"}, "without a `name` are left out. Correct them: line 5."),
        ("name='21'", "name='12'", {"12", "21", "M1-queue"}, "line 5 (12), line 11 (12)"),
        ("<corridor route", "<corridor/><corridor route", set(), ""),
    ],
)
def test_an_iris_configuration(tmp_path, clean_iris, old, new, lost, note):
    network, notes = imported(tmp_path, IRIS.replace(old, new), corridor="I-1 NB")
    assert network.feed_ids == clean_iris.feed_ids - lost
    assert note in notes
