"""A meter that holds nobody back rests in green, and the demo's signals can be read."""

from itertools import groupby

import pytest

from direct_control.metering.signal_timing import RampSignal
from direct_control.rates import Level, Override
from evaluation.scenarios.scenario import load_scenario
from tests.direct_control.test_meters import FREE, OPEN, Driven

LIGHT = FREE | {"demand_vph": 600}


def resting_meter(**meter):
    driven = Driven(signal={}, **meter)
    assert [driven(it, **LIGHT).resting for it in (400, OPEN, OPEN)] == [False, False, True]
    return driven


def test_a_resting_meter_keeps_a_timing_that_delivers_its_rate():
    rate = resting_meter()(OPEN, **LIGHT)
    assert (rate.resting, rate.metering, rate.rate_vph, rate.signal.red_s) == (True, True, 900, 2)


def test_it_rests_until_it_stops():
    meter = resting_meter()
    states = [(it.metering, it.resting) for it in (meter(OPEN, **LIGHT) for _ in range(12))]
    assert [it for it, _ in groupby(states)] == [(True, True), (False, False)]


@pytest.mark.parametrize(
    ("wish_vph", "view", "rests"),
    [
        (800, {}, False),
        (OPEN, {"queue_veh": 2}, True),  # 5 arrive in the interval, and 7.5 may pass
        (OPEN, {"queue_veh": 3}, False),
        (OPEN, {"demand_vph": 1200}, True),  # one bunch
        (OPEN, {"level": Level.FALLBACK, "demand_vph": 800}, False),
    ],
)
def test_what_ends_the_rest(wish_vph, view, rests):
    assert resting_meter()(wish_vph, **(LIGHT | view)).resting == rests


def test_lasting_arrivals_above_the_rate_end_it():
    meter = resting_meter()
    rates = [meter(OPEN, **(FREE | {"demand_vph": 1500})) for _ in range(4)]
    assert [it.resting for it in rates] == [True, True, True, False]  # the mean passes 900


def test_neither_an_operators_rate_nor_one_without_a_feed_rests():
    driven = resting_meter(fallback_rate_vph=900)
    assert not driven.meter.rate(driven.time, Override(900)).resting
    assert not driven.meter.rate(driven.time, None, silent_s=1).resting


def test_without_a_stated_signal_a_flicker_of_red_is_a_rest_whatever_the_queue():
    meter = Driven()
    assert not meter(600).resting
    rate = meter(OPEN, queue_veh=50)
    assert (rate.resting, rate.rate_vph, rate.signal.red_s) == (True, 1794, 0.1)


def test_the_demos_signals_are_readable_and_pass_their_demand():
    scenario = load_scenario("signal-ring")
    peaks_vph = scenario.demand_vph.values.max(axis=0)
    for origin, peak_vph in zip(scenario.road.network.origins, peaks_vph, strict=True):
        signal = RampSignal(origin)
        slowest, fastest = signal.timing(signal.min_rate_vph), signal.timing(signal.max_rate_vph)
        assert 2 <= fastest.red_s < slowest.red_s <= 15
        assert fastest.vehicles_per_green <= 3
        assert signal.max_rate_vph > peak_vph
