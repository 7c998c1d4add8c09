"""What every strategy shares: signal timing, phases, hours, limits and fallback rates."""

from dataclasses import astuple
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from direct_control.metering.meter import RampMeter
from direct_control.metering.queue_override import QueueOverride
from direct_control.metering.signal_timing import RampSignal
from direct_control.rates import Cause, Level, Phase, Proposal
from motorway.files.meters import TimeWindow
from motorway.files.network import Origin
from tests.roads import (
    START,
    view_of,
)

OPEN = 5000
FREE = {"density": 10, "queue_veh": 0}


def origin_with(lanes=1, capacity_vph=1800, **meter):
    return Origin(id="ramp", node="a", lanes=lanes, capacity_vph=capacity_vph, meter=meter)


class Driven:
    """A meter, with a clock that starts on a Thursday at 07:00."""

    def __init__(self, **meter):
        self.meter, self.time = RampMeter(origin_with(**meter), START.tzinfo), START

    def __call__(self, wish_vph, level=Level.LOCAL, **view):
        ramp = view_of(**view)
        self.time += timedelta(seconds=ramp.interval_s)
        self.meter.decide(Proposal(wish_vph, Cause.ALINEA, "why"), level, ramp, self.time)
        return self.meter.rate(self.time, None)


@pytest.mark.parametrize(
    ("origin", "rate_vph", "timing"),
    [
        (origin_with(), 900, (1.3, 0.7, 2, 1, 1)),  # the usual 4 s cycle
        (origin_with(), 240, (1.3, 0.7, 13, 1, 1)),  # IRIS's longest red
        (origin_with(), 1200, (3.3, 0.7, 2, 2, 1)),  # two vehicles every 6 s
        (origin_with(2, 3600), 1200, (1.3, 0.7, 4, 1, 2)),
        (origin_with(signal={"vehicles_per_green": 2, "lanes": 2}), 1440, (3.3, 0.7, 6, 2, 2)),
        (origin_with(signal={"green_s": 2, "yellow_s": 0}), 600, (2, 0, 4, 1, 1)),
    ],
)
def test_timing_by_hand(origin, rate_vph, timing):
    assert astuple(RampSignal(origin).timing(rate_vph)) == timing


@given(st.integers(1, 4), st.integers(400, 9000), st.floats(0, 1), st.booleans())
def test_the_timing_delivers_any_rate_within_the_signals_range(lanes, capacity, share, is_stated):
    signal = RampSignal(origin_with(lanes, capacity, signal={} if is_stated else None))
    rate_vph = signal.min_rate_vph + share * (signal.max_rate_vph - signal.min_rate_vph)
    it = signal.timing(rate_vph)
    cycle_s = it.green_s + it.yellow_s + it.red_s
    assert 3600 * it.lanes * it.vehicles_per_green / cycle_s == pytest.approx(rate_vph, rel=0.003)
    assert it.green_s >= 1.3
    assert it.red_s >= (2 if is_stated else 0.1)
    assert is_stated or signal.max_rate_vph > 0.99 * capacity


@pytest.mark.parametrize(
    ("meter", "message"),
    [
        ({"min_rate_vph": 1000, "signal": {}}, "fastest rate of 900"),
        ({"signal": {"max_red_s": 1}}, "below min_red_s"),
        ({"fallback_rate_vph": 100}, "delivers 200 to 1800"),
        ({"windows": [{"hours": "6-9"}]}, "like 06:00-09:30"),
        ({"windows": [{"hours": "06:00-09:00", "days": ["monday"]}]}, "Did you mean 'mon'"),
    ],
)
def test_a_meter_that_cannot_work_is_refused(meter, message):
    with pytest.raises(ValidationError, match=message):
        origin_with(**meter)


def test_a_window_over_midnight_belongs_to_the_day_of_its_start():
    window = TimeWindow(hours="22:00-02:00", days="fri")
    times = ["03-06T21:59", "03-06T22:00", "03-07T01:59", "03-07T02:00", "03-06T01:00"]
    held = [window.holds(datetime.fromisoformat(f"2026-{it}")) for it in times]
    assert held == [False, True, True, False, False]


def runs(rates):
    return [(phase, len(list(own))) for phase, own in groupby(it.phase for it in rates)]


def test_a_meter_starts_waits_out_the_calm_flushes_stops_and_rests():
    meter = Driven()
    rates = [meter(1500, **FREE), meter(600, **FREE)]  # only the second holds anyone back
    rates += [meter(OPEN, density=10, queue_veh=9) for _ in range(12)]
    rates += [meter(OPEN, **FREE)] + [meter(600, **FREE) for _ in range(10)]
    assert runs(rates) == [
        ("off", 1),
        ("metering", 10),
        ("flushing", 3),
        ("off", 10),
        ("metering", 1),
    ]
    assert (rates[12].rate_vph, rates[12].cause) == (1794, Cause.FLUSH)


@given(st.integers(0, 10**6), st.sampled_from([20, 30, 300]))
def test_no_run_of_wishes_makes_a_meter_flicker(seed, interval_s):
    random, meter = np.random.default_rng(seed), Driven()
    rates = [
        meter(wish, density=random.uniform(5, 30), queue_veh=0, interval_s=interval_s)
        for wish in random.choice([300, OPEN], 200, p=[0.1, 0.9])
    ]
    lengths = [len(list(own)) for _, own in groupby(it.metering for it in rates)][1:-1]
    assert all(it * interval_s >= 300 and it >= 2 for it in lengths)


def test_a_meter_keeps_to_its_hours_and_flushes_before_they_end():
    meter = Driven(windows=[{"hours": "07:05-07:20", "days": "weekdays"}])
    rates = [meter(600) for _ in range(45)]
    assert runs(rates) == [("off", 9), ("metering", 26), ("flushing", 4), ("off", 6)]
    assert rates[-1].reason == "off: outside its hours"


def test_changes_are_limited_but_the_queue_override_is_not():
    meter = Driven(max_change_vph_per_min=200, max_queue_veh=60)
    assert [meter(500).rate_vph for _ in range(5)] == [800, 700, 600, 500, 500]  # from 900 arriving
    assert (meter(OPEN).rate_vph, meter(OPEN).cause) == (600, Cause.CHANGE_LIMIT)
    assert meter(500, queue_veh=64).rate_vph == 900 + 4 * 120


def test_a_signal_that_is_too_slow_for_a_full_ramp_goes_dark():
    meter = Driven(signal={}, max_queue_veh=60)
    assert meter(600, demand_vph=1200).rate_vph == 600
    assert meter(600, demand_vph=800, queue_veh=70).rate_vph == 900
    dark = meter(600, demand_vph=1200, queue_veh=60)
    assert (dark.phase, dark.cause) == (Phase.OFF, Cause.QUEUE_OVERRIDE)


@pytest.mark.parametrize(("served_vph", "phase"), [(900, Phase.OFF), (300, Phase.METERING)])
def test_a_signal_that_only_just_keeps_up_goes_dark_too_unless_a_jam_holds_the_queue(
    served_vph, phase
):
    meter = Driven(signal={}, max_queue_veh=60)
    assert meter(600, demand_vph=880, queue_veh=65, served_vph=served_vph).metering
    unsure = {"queue_veh": 65, "queue_error_veh": 15}  # 7.5 more are feared, and chance undoes 8.6
    assert meter(600, demand_vph=880, served_vph=served_vph, **unsure).phase == phase


def test_one_bunch_of_arrivals_does_not_darken_a_full_ramps_signal():
    meter = Driven(signal={}, max_queue_veh=60)
    for _ in range(10):
        meter(600, demand_vph=800, queue_veh=55)
    assert meter(600, demand_vph=1500, queue_veh=60).rate_vph == 900


def test_without_data_or_a_table_no_meter_starts_and_a_running_one_winds_down():
    assert not Driven()(300, Level.FALLBACK).metering
    assert Driven(fallback_rate_vph=700)(300, Level.FALLBACK).rate_vph == 700
    meter = Driven()
    meter(300, **FREE)
    assert meter.meter.rate(meter.time, None, silent_s=1).rate_vph == 1.2 * 900
    assert not meter.meter.rate(meter.time, None, silent_s=900).metering
    rates = [meter(300, Level.FALLBACK, **FREE) for _ in range(12)]
    assert (rates[0].rate_vph, rates[-1].metering) == (1.2 * 900, False)


@pytest.mark.parametrize(("queue_veh", "rate_vph"), [(50, 400), (58, 660), (60, 900), (65, 1500)])
def test_queue_override(queue_veh, rate_vph):
    wish, ramp = Proposal(400, Cause.ALINEA, ""), view_of(queue_veh=queue_veh)
    assert QueueOverride(60, float("inf")).applied_to(wish, ramp).rate_vph == rate_vph


def test_the_wait_override_releases_those_who_came_too_long_ago():
    override, wish = QueueOverride(100, max_wait_s=90), Proposal(240, Cause.ALINEA, "")
    for demand_vph in (2400, 1200, 600):
        override.observe(view_of(demand_vph=demand_vph))
    # 20, 10 and 5 vehicles came, and 5 more will. The first 20 are due; 8 of them have left.
    final = override.applied_to(wish, view_of(demand_vph=600, queue_veh=27))
    assert (final.rate_vph, final.cause) == (pytest.approx(12 * 120), Cause.WAIT_OVERRIDE)


def test_the_regulator_winds_up_at_neither_bound_and_ignores_the_override():
    meter = Driven(min_rate_vph=240, max_queue_veh=60)
    assert (meter(OPEN).metering, meter.meter.regulator_vph) == (False, 1800)
    assert (meter(-500).cause, meter.meter.regulator_vph) == (Cause.MINIMUM_RATE, 240)
    overridden = meter(300, queue_veh=61)
    assert overridden.reason == "queue override: 61 vehicles wait, and the limit is 60"
    assert (overridden.rate_vph, meter.meter.regulator_vph) == (1020, 300)
