"""Where `rampctl check` would put one more station."""

import pytest
from hypothesis import given, settings

from motorway.layout.next_station import next_station_advice
from tests.roads import LONG, random_roads, road_of

# Stations lie in the first segment of each link, so A has 3 km unseen and B 2 km.
ROAD = """\
name: sparse
links:
  - {id: A, from: a, to: b, length_km: 3.5, lanes: 3}
  - {id: B, from: b, to: c, length_km: 1.5, lanes: 3}
  - {id: C, from: c, to: d, length_km: 1, lanes: 3}
exits: [{id: end, node: d}]
origins: [{id: main, node: a, capacity_vph: 6000}]
detectors: [{id: SA, link: A, at_km: 0.2}, {id: SB, link: B, at_km: 0.2}]
"""
RAMP = ROAD.replace("6000}", "6000}, {id: R, node: c, capacity_vph: 1800, meter: {}}")
LONGER = ROAD.replace("length_km: 1,", "length_km: 1.5,")
SECTION = "detectors: [{id: P, link: A, at_km: 0, to_link: A, to_km: 3.5}, "


@pytest.mark.parametrize(
    ("text", "place", "reason"),
    [
        (ROAD, "A, at 1.75", "km 3.2 of link A grows for 3.0 km before SA sees it"),
        (LONGER, "A, at 1.75", "before SA"),
        (LONGER.replace("detectors: [", SECTION), "C, at 0.25", "grows for 2.5 km before SB"),
        (RAMP, "C, at 0.25", "the merge of R, which is metered, grows for 1.5 km before SB"),
        (ROAD.replace("1, lanes: 3", "1, lanes: 2"), "B, at 1.25", "the lane drop before C grows"),
        (
            RAMP.replace("id: SB,", "id: SB, distrusted: [speed_kmh, occupancy_pct],"),
            "C, at 0.25",
            "grows for 5.0 km before SA",
        ),
        (RAMP[: RAMP.index("detectors")], "C, at 0.25", "reaches no station"),
    ],
    ids=["longest gap", "no section", "section", "meter", "lane drop", "distrusted", "no station"],
)
def test_the_place_and_the_reason(text, place, reason):
    advice = next_station_advice(road_of(text))
    assert f"on link {place} km" in advice
    assert reason in advice


def test_a_road_with_a_station_in_every_segment_needs_none():
    road = road_of(LONG + "  - {id: S1, link: A, at_km: 1.2}\n")
    assert next_station_advice(road).startswith("Every segment has a station")


@settings(max_examples=15)
@given(random_roads())
def test_any_road_gets_advice(road):
    assert "station" in next_station_advice(road)
