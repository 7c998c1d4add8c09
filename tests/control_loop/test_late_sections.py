from dataclasses import replace
from datetime import timedelta

import pytest

from control_loop.checkpoints import Checkpoints
from control_loop.loop import ControlLoop
from control_loop.road_clock import Reception
from control_loop.sequencer import Arrival
from control_loop.settings import Settings
from direct_control.rates import Level
from evaluation.workflows.replay import replay
from motorway.errors import InputError
from motorway.readings import Reading
from recordings.writing import RECORDING_HEADER, recording_rows
from tests.roads import PROBED, START, batch_at, free_flow, road_of

ROAD = road_of(PROBED)
P1 = 7  # its place among the detectors


def new_loop():
    return ControlLoop(ROAD, Settings(strategy="alinea"), rates_are_applied=False)


def loops(end_s, interval_s=60):
    return batch_at(end_s, *free_flow(), interval_s=interval_s)


def probe(end_s, interval_s=300, travel_time_s=120):
    return batch_at(
        end_s, Reading("P1", travel_time_s=travel_time_s, samples=10), interval_s=interval_s
    )


def filtered(loop):
    """From now on, what the estimator last read of P1 for each interval's end."""
    update, found = loop.estimator.update, {}

    def watched(*arguments):
        estimate, read = update(*arguments)
        found[(read.time - START).seconds] = read.speed_kmh[P1], read.samples[P1]
        return estimate, read

    loop.estimator.update = watched
    return lambda: {end_s: it for end_s, it in found.items() if it[0] > 0}


def test_a_section_that_is_ten_minutes_late_gets_in_also_after_a_restart():
    before, loop = new_loop(), new_loop()
    for end_s in range(60, 1261, 60):
        given = before.step(loops(end_s))
        if end_s == 900:
            before.step(probe(300))
    Checkpoints(loop).restore(Checkpoints(before).changes(everything=True)[0])
    read = filtered(loop)
    assert loop.step(probe(600, travel_time_s=90)) == given
    assert read() == dict.fromkeys(range(360, 601, 60), (40, 2))
    copied = [(time - START).seconds for time, it in before.intervals._inputs.items() if it.before]
    assert copied == [60, 360, 660, 960, *range(1020, 1261, 60)]
    assert "within 15 minutes" in loop.step(probe(300)).warnings[-1]


def test_a_section_that_comes_before_the_loops_waits_for_them_through_a_restart():
    before, loop = new_loop(), new_loop()
    given = [before.step(loops(it)) for it in (60, 120)][-1]
    assert before.step(probe(180, 60)) == given
    Checkpoints(loop).restore(Checkpoints(before).changes(everything=True)[0])
    read, answer = filtered(loop), loop.step(loops(180))
    assert read() == {180: (30, 10)}
    assert answer.valid_until - answer.time == timedelta(minutes=2)


@pytest.mark.parametrize("late_s", [600, 7200])
def test_a_late_section_never_moves_the_clock(late_s):
    loop = new_loop()
    given = loop.step(loops(7200))  # the first batch of all is on trial
    answer = loop.step(probe(7200 - late_s, 60))
    assert answer.time == given.time
    assert "sections' readings are not in the estimate" in answer.warnings[-1]


def test_a_live_section_from_the_future_is_refused():
    loop = new_loop()
    loop.step(loops(0))
    with pytest.raises(InputError, match="Check their time zone"):
        loop.sequencer.judge(probe(3600), Reception(START))
    verdict = loop.sequencer.judge(probe(3600), Reception(probe(3600).time, silence_s=3600))
    assert verdict.arrival == Arrival.JUMP


def test_short_sections_in_the_loops_batch_leave_its_interval_as_it_is():
    loop = new_loop()
    for end_s in (300, 600, 900, 1200):
        batch = replace(probe(end_s, 60), longer=(loops(end_s, 300),))
        assert end_s == 300 or loop.sequencer.judge(batch).arrival == Arrival.NEXT
        answer = loop.step(batch)
    assert (answer.valid_until - answer.time, answer.warnings) == (timedelta(minutes=10), ())


def test_a_replay_gives_rates_at_the_loops_pace(tmp_path, undrawn):
    batches = [*(loops(it, 300) for it in (300, 600)), *(probe(it, 60) for it in (420, 600))]
    rows = (recording_rows(it, ROAD.network) for it in batches)
    (tmp_path / "day.csv").write_text("".join([RECORDING_HEADER, *rows]))
    summary = replay(ROAD, [tmp_path / "day.csv"], [], Settings(strategy="alinea"), tmp_path)
    assert summary["intervals"] == 2
    assert [it["warning"] for it in summary["warnings"]] == summary["about_files"]


def test_long_sections_do_not_hide_that_the_stations_are_dead():
    loop = new_loop()
    loop.step(replace(loops(60), longer=(probe(60, 900),)))
    answers = [loop.step(batch_at(it, Reading("SA"), interval_s=60)) for it in (120, 180, 240)]
    assert [it.level == Level.FALLBACK for it in answers] == [False, False, True]


def test_minutes_without_a_probe_cause_no_warning():
    alone, beside = new_loop(), new_loop()
    answers = [alone.step(probe(it, 60)) for it in (120, 240, 360, 480)]
    answers.append(alone.step(batch_at(540, Reading("P1", samples=0), interval_s=60)))
    beside.step(loops(600))
    answers += [beside.step(batch_at(it, Reading("P1"), interval_s=60)) for it in (300, 600, 660)]
    assert [it.warnings for it in answers] == [()] * 8
