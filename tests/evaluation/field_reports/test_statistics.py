"""Intervals against textbook answers, and schedules against what balance means."""

from collections import Counter
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from evaluation.field_reports.schedule import DayType, dates_between, drawn_schedule, type_of
from evaluation.statistics import Difference, difference, mean_over_days
from motorway.files.holidays import Holidays

IS_TREATED, ALIKE = np.arange(20) % 2 == 1, np.full(20, "weekday")
EASTER = Holidays(dates=(date(2026, 4, 3), date(2026, 4, 6)))


def test_without_demand_it_is_the_t_test():
    values = np.random.default_rng(0).normal(100, 10, 20)
    found, expected = (
        difference(values, IS_TREATED, ALIKE, None),
        stats.ttest_ind(values[1::2], values[::2]),
    )
    assert (found.low, found.high) == pytest.approx(tuple(expected.confidence_interval()))
    own = mean_over_days(values)
    assert (own.low, own.high) == pytest.approx(
        tuple(stats.ttest_1samp(values, 0).confidence_interval())
    )


def test_light_days_and_weekends_do_not_pass_for_a_gain():
    demand = np.random.default_rng(0).uniform(900, 1100, 20) - 100 * IS_TREATED
    types = np.where(np.isin(np.arange(20), [0, 1, 3, 5]), "weekend", "weekday")
    values = 2 * demand - 500 * (types == "weekend")
    found = difference(values, IS_TREATED, types, demand)
    assert (found.value, found.is_clear) == (pytest.approx(0, abs=1e-6), False)
    assert difference(values - 30 * IS_TREATED, IS_TREATED, types, demand).value == pytest.approx(
        -30
    )


def test_days_that_cannot_tell_give_no_difference():
    values = np.arange(20.0)
    assert difference(values[:5], IS_TREATED[:5], ALIKE[:5], None) is None
    assert difference(values, IS_TREATED, ALIKE, 1000.0 - 100 * IS_TREATED) is None
    assert difference(values, IS_TREATED, np.where(IS_TREATED, "weekend", "weekday"), None) is None


def test_one_trial_in_twenty_finds_an_effect_that_is_not_there():
    random, clear = np.random.default_rng(0), []
    for _ in range(400):
        demand = random.normal(1, 0.05, 20)
        delay = np.maximum(demand - 0.97, 0) ** 2 * random.lognormal(0, 0.5, 20)
        clear.append(difference(delay, IS_TREATED, ALIKE, demand).is_clear)
    assert 0.02 < np.mean(clear) < 0.075


def test_the_days_needed_are_those_of_the_power_tables():
    # Cohen: half a standard deviation takes 64 in each group, and a whole one 17.
    found = Difference(0, error=np.sqrt(2 / 10), freedom=18, baseline=1, days=20)
    assert (found.days_to_find(0.5), found.days_to_find(1)) == (128, 34)


@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(2, 28))
def test_every_block_of_every_type_of_day_is_balanced(seed, count, last):
    arms, dates = "ABCD"[:count], dates_between(date(2026, 3, 1), date(2026, 4, last))
    schedule = drawn_schedule(arms, dates, list(DayType), EASTER, seed)
    assert list(schedule) == dates
    for day_type in DayType:
        own = [arm for day, arm in schedule.items() if type_of(day, EASTER) == day_type]
        for start in range(0, len(own), 2 * count):
            turns = Counter(own[start : start + 2 * count])
            assert max(turns.values()) - min(turns[it] for it in arms) <= 1


def test_the_seed_decides_the_schedule():
    dates = dates_between(date(2026, 3, 30), date(2026, 4, 26))
    one, same, other = (drawn_schedule("AB", dates, ["weekday"], EASTER, it) for it in (1, 1, 2))
    assert one == same != other
    assert len(one) == 18  # four weeks, less Good Friday and Easter Monday
