import pytest

from motorway.assembly import assembled
from motorway.readings import Reading
from tests.roads import PROBED, START, batch_at, road_of

NETWORK = road_of(PROBED).network


def loops(*ends_s, interval_s=30):
    return [batch_at(it, Reading("SA", 1000), interval_s=interval_s) for it in ends_s]


def probe(end_s, interval_s, **values):
    return batch_at(end_s, Reading("P1", **values), interval_s=interval_s)


def seen(*batches):
    """By each interval's end: its length, and the section's speed, travel time and samples."""
    found = {}
    for batch in assembled(batches, NETWORK):
        (it,) = [it for it in batch.readings if it.detector == "P1"] or [Reading("P1")]
        values = it.speed_kmh, it.travel_time_s, it.samples
        found[(batch.time - START).seconds] = batch.interval_s, *values
    return found


@pytest.mark.parametrize("after", [2, 3, 4, 5], ids=["early", "just before", "with", "late"])
def test_a_long_reading_reaches_each_of_its_intervals_with_a_share_of_its_samples(after):
    batches = loops(30, 60, 90, 120, 150)
    batches.insert(after, probe(120, 120, travel_time_s=40, samples=6))
    shared = dict.fromkeys((30, 60, 90, 120), (30, None, 40, 1.5))
    assert seen(*batches) == shared | {150: (30, None, None, None)}


@pytest.mark.parametrize(
    ("first", "second", "joined"),
    [
        ({"speed_kmh": 30, "samples": 1}, {"speed_kmh": 90, "samples": 3}, (60, None, 4)),
        ({"speed_kmh": 30}, {"speed_kmh": 90}, (45, None, None)),
        ({"travel_time_s": 120, "samples": 1}, {"travel_time_s": 40, "samples": 3}, (None, 60, 4)),
        ({"speed_kmh": 30, "samples": 0}, {"speed_kmh": 90, "samples": 3}, (90, None, 3)),
        ({"speed_kmh": 30}, {"speed_kmh": -1}, (-1, None, None)),
    ],
)
def test_short_readings_make_up_the_loops_interval_in_any_order(first, second, joined):
    before, own = loops(300, 600, interval_s=300)
    short = probe(360, 60, **first), probe(480, 60, **second)
    for batches in ((before, *short, own), (before, own, *reversed(short))):
        found = seen(*batches)
        assert list(found) == [300, 600]
        assert found[600] == pytest.approx((300, *joined))


def test_a_travel_time_and_a_speed_are_one_value_of_which_the_first_stands():
    again = probe(30, 30, speed_kmh=50, samples=9)
    assert seen(*loops(30), probe(30, 30, travel_time_s=40), again) == {30: (30, None, 40, None)}


def test_sections_set_the_pace_once_the_loops_are_silent():
    found = seen(*loops(300), probe(600, 300, speed_kmh=50, samples=4))
    assert found == {300: (30, None, None, None), 600: (300, 50, None, 4)}


def test_a_moving_mean_counts_its_vehicles_once():
    found = seen(*(probe(it, 300, speed_kmh=50, samples=10) for it in (300, 360)))
    assert found == {300: (300, 50, None, 10), 360: (60, 50, None, 2)}
