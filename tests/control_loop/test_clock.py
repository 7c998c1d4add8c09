from datetime import timedelta

import pytest

from control_loop.clock import Arrival, Clock, LateBatchError, Reception
from tests.roads import batch_at

NOW, DAY = batch_at(0).time, timedelta(days=1)


def test_a_clock_that_stands_in_the_future_gives_way_to_a_live_batch():
    clock = Clock(NOW + DAY, NOW + DAY)
    assert clock.judge(batch_at(0), Reception(NOW, ends_silence=False)) == Arrival.JUMP
    with pytest.raises(LateBatchError):
        clock.judge(batch_at(0))


def test_a_plausible_clock_jumps_back_only_after_a_silence_and_only_far():
    clock, yesterday = Clock(NOW, NOW), batch_at(-DAY.total_seconds())
    assert clock.judge(yesterday, Reception(NOW, ends_silence=True)) == Arrival.JUMP
    for batch, ends_silence in ((yesterday, False), (batch_at(-30), True)):
        with pytest.raises(LateBatchError):
            clock.judge(batch, Reception(NOW, ends_silence))
