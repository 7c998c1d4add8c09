import pytest
from hypothesis import given
from hypothesis import strategies as st

from motorway.assembly import Assembler, assembled
from motorway.readings import Reading
from tests.roads import START, batch_at


def sent(seconds, interval_s, *readings):
    return batch_at(seconds, *readings, interval_s=interval_s)


def flows(batches, name):
    return [next((it.flow_vph for it in own.readings if it[0] == name), None) for own in batches]


def test_whole_batches_pass_as_they_are_despite_uneven_stamps():
    batches = [sent(it, 30, Reading("A", it), Reading("B")) for it in (30, 61, 89, 120, 600)]
    assert list(assembled(batches)) == batches


@pytest.mark.parametrize("after_s", [0, 1, -1])
def test_a_long_reading_counts_for_each_interval_that_it_covers(after_s):
    batches = [sent(it, 20, Reading("main", it)) for it in (20, 40, 60, 80)]
    batches.insert(3 - (after_s < 0), sent(60 + after_s, 60, Reading("ramp", 600, queue_veh=9)))
    whole = list(assembled(batches))
    assert flows(whole, "main") == [20, 40, 60, 80]
    assert flows(whole, "ramp") == [600, 600, 600, None]
    queues = [it.queue_veh for own in whole for it in own.readings if it.detector == "ramp"]
    assert queues == [None, None, 9]


def test_late_short_readings_make_up_a_long_interval():
    short = [sent(30, 30, Reading("main", 1000, 100)), sent(60, 30, Reading("main", 3000, 60))]
    (whole,) = assembled([sent(60, 60, Reading("ramp", 600)), *short])
    assert set(whole.readings) == {Reading("ramp", 600), Reading("main", 2000, 70)}


def test_a_moving_mean_counts_for_the_time_since_the_last():
    whole = list(assembled(sent(it, 60, Reading("A", it)) for it in (60, 80, 100)))
    assert [it.interval_s for it in whole] == [60, 20, 20]
    assert flows(whole, "A") == [60, 80, 100]


def test_the_first_value_stands_but_an_empty_or_imputed_one_does_not():
    first = Reading("A", 900), Reading("B"), Reading("C", 1, observed_pct=0)
    second = Reading("A", 1, 80), Reading("B", 600), Reading("C", 300)
    (whole,) = assembled([sent(30, 30, *first), sent(30, 30, *second)])
    assert whole.readings == (Reading("A", 900, 80), Reading("B", 600), Reading("C", 300))


def test_an_old_batch_is_news_only_where_it_fills_a_hole():
    assembler = Assembler()
    for seconds, names in ((30, "A"), (60, "AB"), (120, "AB")):
        assembler.take(sent(seconds, 30, *(Reading(it, 600) for it in names)))
    both = Reading("A", 1), Reading("B", 2)
    assert assembler.news(sent(30, 30, *both)).readings == (Reading("B", 2),)
    assert assembler.news(sent(90, 30, *both)) is None


@given(st.data())
def test_every_vehicle_counts_once_however_the_readings_are_sent(data):
    posts, counted = [], {}
    for name in "ABC":
        interval_s = 20 if name == "A" else data.draw(st.sampled_from([20, 60, 120]))
        late_s, off_s = (0, 0) if name == "A" else data.draw(LATE_AND_OFF)
        for end_s in range(interval_s, 361, interval_s):
            flow_vph = data.draw(st.integers(0, 2000))
            counted[name] = counted.get(name, 0) + flow_vph * interval_s
            posts.append(
                (end_s + late_s, name, sent(end_s + off_s, interval_s, Reading(name, flow_vph)))
            )
    whole = list(assembled(batch for *_, batch in sorted(posts)))
    assert [(it.time - START).seconds for it in whole] == list(range(20, 361, 20))
    assert {name: 20 * sum(flows(whole, name)) for name in counted} == counted


LATE_AND_OFF = st.tuples(st.integers(0, 150), st.integers(-4, 4))
