"""What the tags of one way mean for its lanes, its access and its speed limit."""

import pytest

from motorway.importers.osm.tags import Side, sides


def tags_of(text):
    return {"highway": "motorway"} | dict(tag.split("=") for tag in text.split(", "))


@pytest.mark.parametrize(
    ("tags", "lanes"),
    [
        ("lanes=3, motor_vehicle:lanes=yes|yes|no", [2]),
        ("lanes=3, bus:lanes=||designated, lanes:bus=1", [2]),
        ("lanes=3, lanes:psv=1, lanes:bus=1", [2]),
        ("lanes=3, busway:right=lane", [2]),
        ("lanes=3, access:lanes=no", [2]),
        ("lanes=3, access:lanes=yes|yes|no, motor_vehicle=yes, hgv=designated", [2]),
        ("lanes=3, access:lanes=yes|yes|no, motorcar:lanes=||yes", [3]),
        ("lanes=3, access:lanes=no||, hov:lanes=designated||, lanes:bus=1, bus:lanes=yes||", [3]),
        ("lanes=3, motorcar:lanes=||no, hgv:lanes=||designated", [3]),
        ("lanes=3, access:lanes=yes|yes|yes|no", [3]),  # a shoulder, which `lanes` leaves out
        ("lanes=3, bicycle:lanes=|||designated, psv:lanes=||designated|", [2]),
        ("turn:lanes=none|none|none|right, proposed:turn:lanes=||||", [4]),
        ("lanes=3;2", [2]),
        ("lanes=2.5", [0]),
        ("lanes=3, lanes:backward=1", [2]),
        ("highway=trunk, lanes=3, lanes:forward=2", [2, 1]),
        ("highway=trunk, lanes=5, lanes:both_ways=1", [2, 2]),
        ("highway=trunk, lanes=4, lanes:both_ways=1, lanes:backward=2", [1, 2]),
        ("highway=trunk, lanes=3, turn:lanes:backward=left|through", [1, 2]),
        ("highway=trunk, lanes=6, lanes:bus=2", [2, 2]),
        ("highway=trunk, lanes=6, lanes:bus=1, lanes:bus:backward=1", [3, 2]),
        ("highway=trunk, lanes=4, vehicle:lanes:forward=yes|no", [1, 2]),
        ("highway=trunk, lanes=4, junction=jughandle", [2, 2]),
        ("highway=trunk, lanes=4, junction=roundabout", [4]),
        ("highway=trunk, lanes=4, oneway:motor_vehicle=yes", [4]),
    ],
)
def test_lanes_in_each_direction(tags, lanes):
    tags = tags_of(tags)
    assert [Side(tags, direction).lanes for direction in sides(tags)] == lanes


@pytest.mark.parametrize(
    ("tags", "is_open"),
    [
        ("vehicle=no", False),
        ("motor_vehicle=agricultural;forestry", False),
        ("motor_vehicle:forward=no", False),
        ("lanes=1, lanes:bus=1", False),
        ("access:lanes=no|no", False),
        ("access=no, motorcar=yes", True),
        ("access=no, hov=designated", True),
        ("access=no, hov:lanes=designated|designated", True),
        ("access=customers", True),
    ],
)
def test_access(tags, is_open):
    assert Side(tags_of(tags), "forward").is_open == is_open


@pytest.mark.parametrize(
    ("tags", "limit_kmh"),
    [
        ("maxspeed:lanes=70|70|70", 70),
        ("maxspeed=100, maxspeed:lanes=||60", 100),
        ("maxspeed=120, maxspeed:lanes:forward=100|80|60", 80),
        ("maxspeed:lanes=100|50, access:lanes=yes|no", 100),
        ("maxspeed=100, maxspeed:forward=80, maxspeed:backward=60, maxspeed:hgv=50", 80),
        ("maxspeed=50mph", 80.5),
        ("maxspeed=50 knots", 92.6),
        ("maxspeed=90 km/h", 90),
        ("maxspeed=100;80", 80),
        ("maxspeed=CH:motorway", 120),
        ("maxspeed:type=GB:nsl_dual", 112.7),
        ("source:maxspeed=DE:motorway", 130),
        ("maxspeed=80, source:maxspeed=DE:motorway", 80),
        ("zone:maxspeed=DE:30", 30),
        ("maxspeed=signals", None),
        ("maxspeed=1000", None),
    ],
)
def test_speed_limits(tags, limit_kmh):
    assert Side(tags_of(tags), "forward").limit_kmh == pytest.approx(limit_kmh, abs=0.05)


@pytest.mark.parametrize(
    ("tags", "assumption"),
    [
        ("lanes=three", "cannot be read"),
        ("maxspeed=fast", "cannot be read"),
        ("oneway=maybe", "cannot be read"),
        ("maxspeed=XX:motorway", "unknown code"),
        ("maxspeed:conditional=100 @ (06:00-19:00)", "only at times"),
        ("highway=trunk, lanes=3", "odd number"),
        ("highway=trunk, lanes:forward=2, access:lanes=yes|no|no|yes", "but no direction"),
        ("lanes:backward=2, lanes=2", "do not add up"),
    ],
)
def test_a_doubtful_tag_is_named(tags, assumption):
    (remark,) = Side(tags_of(tags), "forward").remarks
    assert assumption in remark.assumption
    assert remark.detail == tags.split(", ")[-1]
