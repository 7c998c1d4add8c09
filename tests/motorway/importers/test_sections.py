"""A probe supplier's segments, placed on a road that runs east along the equator for 3.5 km."""

import pytest

from motorway.files.shapes import KM_PER_DEGREE
from motorway.layout.road import load_road
from tests.commands import command
from tests.roads import CORRIDOR


def degrees(east_km, north_km=0.0):
    return f"{north_km / KM_PER_DEGREE:.7f},{east_km / KM_PER_DEGREE:.7f}"


def segment(name, from_km, to_km, north_km=0.005, length_km=None):
    miles = (length_km or abs(to_km - from_km)) / 1.609344
    return f"{name},{degrees(from_km, north_km)},{degrees(to_km, north_km)},{miles:.4f}\n"


HEADER = "tmc,start_latitude,start_longitude,end_latitude,end_longitude,miles\n"
SHAPES = "shapes:\n" + "".join(
    f"  - {{link: {name}, lat_lon: [[{degrees(start)}], [{degrees(end)}]]}}\n"
    for name, start, end in (("A", 0, 1.5), ("B", 1.5, 2), ("C", 2, 3.5))
)


def add(folder, *rows, road=CORRIDOR + SHAPES, flag="--sections"):
    (folder / "road.yaml").write_text("# Mine\n" + road)
    (folder / "tmc.csv").write_text(HEADER + "".join(rows))
    return command(f"import road.yaml {flag} tmc.csv --out new.yaml", folder)


def test_segments_become_sections_and_the_rest_are_named_with_the_reason(tmp_path):
    done = add(
        tmp_path,
        segment("101+2", 1, 2.6),
        segment("101+1", -0.4, 1),
        segment("101-2", 2.6, 1, north_km=0.02),
        segment("101+3", 2.6, 6),
        segment("service", 1.2, 2.2, north_km=-0.04),
        segment("far", 1, 2, north_km=0.3),
        segment("detour", 2.7, 3.2, length_km=0.9),
        f"across,{degrees(3, -0.05)},{degrees(3.01, 0.05)},0.0624\n",
        "blank,,,,,1\n",
        segment("SA", 0.5, 1),
    )
    network = load_road(tmp_path / "new.yaml").network
    assert [
        (section.id, section.link, section.at_km, section.to_link, section.to_km)
        for section in network.detectors[7:]
    ] == [
        ("101+1", "A", 0, "A", 1),
        ("101+2", "A", 1, "C", 0.6),
    ]
    words = " ".join(done.stdout.split())
    for reason in (
        "other direction are left out: 101-2.",
        "mostly beyond the road's ends are left out: 101+3.",
        "service roads, are left out: service.",
        "over 60 m from this road are left out: far.",
        "does not fit it, are left out: detour, across.",
        "without coordinates are left out: blank.",
        "stay as they are: SA.",
        "keep their speed: 101+1.",
    ):
        assert reason in words
    assert (tmp_path / "new.yaml").read_text().startswith("# Mine\n# Imported")


def test_a_segment_may_be_longer_than_the_road_and_be_given_as_detectors(tmp_path):
    add(tmp_path, segment("7", -0.5, 4), flag="--detectors")
    assert load_road(tmp_path / "new.yaml").network.section_lengths_km() == {"7": 3.5}


@pytest.mark.parametrize(
    ("road", "message"),
    [(CORRIDOR, "no shapes with lat_lon"), (CORRIDOR + SHAPES, "no segment lies on this road")],
)
def test_nothing_to_place_is_an_error(tmp_path, road, message):
    done = add(tmp_path, segment("101-2", 2, 1), road=road)
    assert message in " ".join(done.stderr.split())
    assert not (tmp_path / "new.yaml").exists()
