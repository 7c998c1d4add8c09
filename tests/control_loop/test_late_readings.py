from dataclasses import replace
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from control_loop.checkpoints import Checkpoints
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from direct_control.rates import Level
from motorway.readings import Batch, Reading
from tests.roads import START, batch_at, jam_readings, road_of

ROAD = road_of()
MAINLINE = jam_readings()[:4]
RAMP = Reading("ramp-in", 1200), Reading("ramp-out", 600)


def shadow_loop():
    """Its estimate does not depend on its answers."""
    return ControlLoop(ROAD, Settings(strategy="alinea"), rates_are_applied=False)


def state(loop):
    return loop.simulator.model.state.join(loop.estimator.estimate.state)


def run(batches, loop=None):
    loop = loop or shadow_loop()
    return loop, [loop.step(it) for it in batches]


def every(interval_s, readings, until_s=120, after_s=0):
    ends_s = range(interval_s, until_s + 1, interval_s)
    return [batch_at(it + after_s, *readings, interval_s=interval_s) for it in ends_s]


@pytest.fixture(scope="module")
def whole():
    return run(every(20, (*MAINLINE, *RAMP)))[0]


def in_one_batch():
    longer = {it.time: (it,) for it in every(60, RAMP)}
    return [replace(it, longer=longer.get(it.time, ())) for it in every(20, MAINLINE)]


def in_order(*batches):
    return sorted(batches, key=lambda it: it.time)


def a_minute_late():
    late = [(it.time + timedelta(seconds=61), it) for it in every(20, MAINLINE)]
    return [it for _, it in sorted([*late, *((it.time, it) for it in every(20, RAMP))])]


@pytest.mark.parametrize(
    "batches",
    [
        in_one_batch(),
        in_order(*every(20, MAINLINE), *every(60, RAMP)),
        in_order(*every(20, MAINLINE), *every(60, RAMP, after_s=1)),
        a_minute_late(),
    ],
    ids=["one batch", "second post", "a second later", "a minute late"],
)
def test_the_estimate_ends_as_if_every_batch_had_been_whole(whole, batches):
    loop, _ = run(batches)
    assert whole.estimator.estimate.state.queue_veh[1] > 10
    assert state(loop) == pytest.approx(state(whole))
    for ours, theirs in zip(
        *(it.estimator.history._days.values() for it in (loop, whole)), strict=True
    ):
        assert np.allclose(ours, theirs)


def test_an_answer_stays_as_given_and_a_bad_late_value_is_named():
    loop, (_, given) = run(every(30, MAINLINE, 60))
    again = loop.step(batch_at(60, Reading("ramp-in", -5), Reading("SA", 1)))
    assert loop.decision is given
    assert (again.time, again.rates) == (given.time, given.rates)
    assert "ramp-in: flow_vph is outside" in again.warnings[-2]
    assert "1 of these values had been sent before" in again.warnings[-1]


def test_a_restart_between_the_parts_changes_nothing(whole):
    batches = in_order(*every(20, MAINLINE), *every(60, RAMP))
    before, after = run(batches[:6])[0], shadow_loop()
    Checkpoints(after).restore(Checkpoints(before).changes(everything=True)[0])
    assert state(run(batches[6:], after)[0]) == pytest.approx(state(whole))


def test_readings_that_were_stored_without_the_fields_of_sections_are_restored():
    (before, _), after = run(every(30, MAINLINE, 30)), shadow_loop()
    stored = before.intervals._stored
    for *_, readings in stored[0][2]:
        readings[:] = [it[:7] for it in readings]
    after.intervals._stored = stored
    assert after.intervals.assembler.intervals[0].batch().readings == MAINLINE


def test_stations_that_report_seldom_do_not_leave_the_meters_blind():
    _, answers = run(in_order(*every(60, RAMP, 600), *every(300, MAINLINE, 600)))
    assert Level.FALLBACK not in {it.level for it in answers[6:]}


def test_stamps_that_keep_contradicting_the_interval_are_named():
    _, answers = run(batch_at(120 * n, *MAINLINE, interval_s=60) for n in range(4))
    doubts = ["120 s apart, but the interval is stated as 60" in str(it.warnings) for it in answers]
    assert doubts == [False, False, False, True]


def test_rates_are_valid_for_elapsed_time_as_the_clocks_go_back():
    time = START.replace(month=10, day=25, hour=0, minute=59).astimezone(
        ZoneInfo("Europe/Amsterdam")
    )
    answer = shadow_loop().step(Batch(time, 60, MAINLINE))
    assert answer.valid_until - answer.time == timedelta(minutes=2)
