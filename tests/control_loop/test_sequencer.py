"""What each batch is. A feed is written as its stamps in seconds, and a verdict as a letter."""

from datetime import timedelta

import pytest

from control_loop.road_clock import Reception
from control_loop.sequencer import Arrival, LateBatchError, Sequencer
from motorway.assembly import Assembler
from motorway.readings import Reading
from tests.roads import START, batch_at

HOUR, DAY = 3600, 86_400
LATER = Reception(START + timedelta(days=300))  # as for a simulator
LETTERS = {Arrival.NEXT: "n", Arrival.REPEAT: "r", Arrival.ADDITION: "a", Arrival.JUMP: "j"}


def other(seconds, interval_s=30):
    return batch_at(seconds, Reading("B", 600), interval_s=interval_s)


def verdicts(*feed, reception=LATER):
    """`-` is a refusal, and a capital undoes a trial. A reception holds for the next batch."""
    assembler, letters, own = Assembler(), "", None
    sequencer, before = Sequencer(assembler), []
    for it in feed:
        if isinstance(it, Reception):
            own = it
            continue
        batch = batch_at(it, Reading("A", 600)) if isinstance(it, int) else it
        try:
            verdict = sequencer.judge(batch, own or reception)
        except LateBatchError:
            letters += "-"
            continue
        finally:
            own = None
        if verdict.undone_count:
            assembler.intervals = before
        if verdict.opens_interval:
            if verdict.clock.trial_count == 1:
                before = list(assembler.intervals)
            assembler.open(batch)
        sequencer.clock, letter = verdict.clock, LETTERS[verdict.arrival]
        letters += letter.upper() if verdict.undone_count else letter
    return letters


SILENT = Reception(LATER.wall_time, silence_s=200)
BACKLOG = Reception(LATER.wall_time, is_backlog=True)


@pytest.mark.parametrize(
    ("feed", "expected"),
    [
        pytest.param((30, 60, 60, 180, 90, 210, 120), "jnrn-n-", id="repeated and late"),
        pytest.param((30, 60, 180, 90, 120, 150), "jnn-jn", id="a little ahead"),
        pytest.param((HOUR, HOUR + 30, 90, 120, 150), "jn-jn", id="wrong from the start"),
        pytest.param((30, 60, 90, BACKLOG, -30, BACKLOG, 0), "jnn--", id="an old file"),
        pytest.param((30, 60, HOUR, 90), "jnjN", id="one wild"),
        pytest.param((30, 60, HOUR, DAY, 9 * DAY, 90), "jnjjjN", id="several wild"),
        pytest.param((30, 60, HOUR, HOUR + 30, 90, 120, 150), "jnjn-jn", id="wrong for a while"),
        pytest.param((30, 60, HOUR, HOUR + 30, 90, HOUR + 60, 120), "jnjn-n-", id="stragglers"),
        pytest.param((30, 60, -DAY, -DAY + 30, 90), "jn-jN", id="yesterday again"),
        pytest.param((30, 60, SILENT, -DAY, 30, 90), "jnj-N", id="back after a silence"),
        pytest.param((30, 60, SILENT, 30), "jn-", id="but only far"),
        pytest.param((30, 60, SILENT, 270, 300, 90, 330), "jnjn-n", id="late into a real gap"),
        pytest.param((DAY, 30, 60), "jJn", id="wild first"),
        pytest.param((DAY, 9 * DAY, 30, 60, 90), "jj-jn", id="two wild first"),
        pytest.param((30, DAY, 60), "jjN", id="wild second"),
        pytest.param((30, 60, other(900, 300), 90), "jnjN", id="slow and wild"),
        pytest.param((30, 60, other(300, 300), 90), "jnan", id="slow and early"),
        pytest.param((other(900, 300), 30, 60), "jaJ", id="slow, wild and first"),
        pytest.param((30, 60, other(600, 300), other(900, 300)), "jnjn", id="slow alone"),
        pytest.param((30, 60, other(900), 90, 120), "jnjaN", id="another source, wild"),
        pytest.param((30, 60, other(180), 90, 120), "jnjaN", id="another source, a little ahead"),
        pytest.param((30, 60, other(-600), other(-570), 90), "jn--n", id="another source, behind"),
        pytest.param((30, other(210), 60, other(240), 90), "jjana", id="another source, ahead"),
    ],
)
def test_what_each_batch_is(feed, expected):
    assert verdicts(*feed) == expected


@pytest.mark.parametrize(
    ("feed", "expected"),
    [
        pytest.param((0, 30, DAY, DAY + 30, 60, 90), "jnjnjn", id="far in the future"),
        pytest.param((0, 30, 150, 60, 90, 120), "jnn-jn", id="a little in the future"),
        pytest.param((0, 30, 60, -90, -60), "jnn--", id="a backlog"),
        pytest.param((HOUR, HOUR + 30, 600, 60, 90), "jnj-j", id="not yet live"),
        pytest.param((0, -DAY, 30), "j-n", id="it vouches for the first"),
    ],
)
def test_the_wall_clock_decides_on_a_live_road(feed, expected):
    assert verdicts(*feed, reception=Reception(START + timedelta(seconds=60))) == expected


@pytest.mark.parametrize(
    ("feed", "expected"),
    [
        pytest.param(((0, 0), (30, 30), (330, 330), (60, 331), (90, 331)), "jnn--", id="a gap"),
        pytest.param(((0, 0), (30, 30), (-540, 60), (-510, 90)), "jn-j", id="a clock set back"),
    ],
)
def test_stamps_that_keep_pace_with_the_wall_clock_win(feed, expected):
    """Each is a stamp, and the time when it came."""
    timed = (it for stamp, at in feed for it in (Reception(batch_at(at).time), stamp))
    assert verdicts(*timed) == expected


def test_without_a_wall_clock_time_never_goes_back_on_what_stands():
    assert verdicts(30, 60, HOUR, HOUR + 30, 90, 120, reception=None) == "jnjn--"


def test_a_feed_that_only_leaps_is_believed_in_the_end():
    assert verdicts(0, 30, *range(HOUR, 5 * HOUR, HOUR), 60) == "jnjjjj-"
