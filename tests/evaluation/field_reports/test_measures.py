"""One day's measures against figures worked out by hand, however the feed spells that day."""

import numpy as np
import polars as pl
import pytest

from evaluation.field_reports.measures import catalogue as measures
from evaluation.field_reports.measures.totals import Trips, reliability
from evaluation.field_reports.page.findings import cautions
from motorway.errors import InputError
from recordings.rows import in_schema
from tests.evaluation.field_reports.days import (
    MINUTES,
    WEEKDAYS,
    analysis_of,
    changed,
    mean,
    morning,
    trial_of,
)
from tests.roads import CORRIDOR, road_of

DAY = WEEKDAYS[0]
JAM = morning(DAY, jam_min=30, queue_veh=20)
# 30 veh/km on 3.5 km for 2 h; 70 more on 1.5 km for half an hour; and 20 waiting as long.
FREE_VEH_H, JAM_VEH_H, WAIT_VEH_H = 210, 52.5, 10
SPENT_VEH_H = FREE_VEH_H + JAM_VEH_H + WAIT_VEH_H


@pytest.mark.parametrize("interval_s", [60, 300, 900])
def test_a_morning_with_one_jam(interval_s):
    analysis = analysis_of([morning(DAY, jam_min=30, queue_veh=20, interval_s=interval_s)])
    capacity_vph = 2 * 100 * 33.5 * np.exp(-1 / 2.34)
    expected = {
        (measures.DISTANCE, ""): 3000 * 3.5 * 2,
        (measures.TIME_SPENT, ""): SPENT_VEH_H,
        (measures.DELAY, ""): JAM_VEH_H + WAIT_VEH_H,
        (measures.CALTRANS_DELAY, ""): 3000 * 1.5 * 0.5 * (1 / 30 - 1 / 56.327),
        (measures.LOST_PRODUCTIVITY, ""): (1 - 3000 / capacity_vph) * 2 * 1.5 * 0.5,
        (measures.DEMAND, ""): 2 * 3600,
        (measures.AVAILABILITY, ""): 100,
        (measures.TRAVEL_TIME, "A to C"): 0.75 * 2.1 + 0.25 * 4.2,
        (measures.PLANNING_INDEX, "A to C"): 2,
        (measures.BUFFER_INDEX, "A to C"): 4.2 / 2.625 - 1,
        (measures.BREAKDOWNS, "SA to SB"): 1,
        (measures.BROKEN_DOWN, "SA to SB"): 30,
        (measures.DISCHARGE, "SA to SB"): 3000,
        (measures.MEAN_WAIT, "ramp"): 3600 * WAIT_VEH_H / 1200,
        (measures.LONGEST_QUEUE, "ramp"): 20,
    }
    assert {key: mean(analysis, *key) for key in expected} == pytest.approx(expected, rel=1e-4)
    assert (analysis.start_h[0], analysis.hours) == (7, 2)


def test_only_the_hours_asked_for_count():
    analysis = analysis_of([JAM], hours=(7.75, 8.5))
    assert mean(analysis, measures.DELAY) == pytest.approx((JAM_VEH_H + WAIT_VEH_H) / 2)


def test_a_short_slowing_is_no_breakdown():
    assert analysis_of([morning(DAY, jam_min=10)]).bottlenecks == []


@pytest.mark.parametrize("second_lane_vph", [1500, 0, None])
def test_lanes_add_up_and_a_dead_one_is_like_the_other(second_lane_vph):
    is_station = pl.col("speed_kmh").is_not_null()
    lanes = [
        JAM.filter(is_station).with_columns(flow_vph=1500.0, lane=pl.lit(n, pl.Int64))
        for n in (1, 2)
    ]
    lanes[1] = changed(lanes[1], "SA", flow_vph=second_lane_vph)
    analysis = analysis_of([pl.concat([JAM.filter(~is_station), *lanes])])
    assert mean(analysis, measures.TIME_SPENT) == pytest.approx(SPENT_VEH_H)


def test_single_loops_give_the_time_by_their_occupancy():
    occupancy_pct = 0.65 * pl.col("flow_vph") / pl.col("speed_kmh") / 2
    rows = changed(JAM.with_columns(occupancy_pct=occupancy_pct), "SA", speed_kmh=None)
    assert mean(analysis_of([rows]), measures.TIME_SPENT) == pytest.approx(SPENT_VEH_H)


def road_with(old, new):
    return road_of(CORRIDOR.replace("speed_kmh: 102", "speed_kmh: 100").replace(old, new))


def test_a_road_of_single_loops_goes_by_each_stations_length_and_says_so():
    length_m = pl.when(pl.col("detector") == "SA").then(8).otherwise(6.5)
    occupancy_pct = length_m / 10 * pl.col("flow_vph") / pl.col("speed_kmh") / 2
    rows = in_schema(JAM.with_columns(occupancy_pct=occupancy_pct, speed_kmh=None))
    analysis = analysis_of([rows], road_with("id: SA,", "id: SA, effective_length_m: 8,"))
    assert mean(analysis, measures.DELAY) == pytest.approx(JAM_VEH_H + WAIT_VEH_H)
    assert mean(analysis, measures.TRAVEL_TIME, "A to C") == pytest.approx(2.625)
    assert "4 of 4 stations (SA, SB, SC, SD), for an effective_length_m of 6.5 to 8.0" in next(
        cautions(analysis)
    )
    assert not any("Speeds are" in text for text in cautions(analysis_of([JAM])))


def test_a_derived_speed_stays_near_the_free_speed():
    rows = in_schema(morning(DAY).with_columns(occupancy_pct=3, speed_kmh=None))  # 325 km/h
    assert mean(analysis_of([rows]), measures.MEAN_SPEED) == pytest.approx(110)


SECTIONED = road_with(
    "detectors:\n", "detectors:\n  - {id: P, link: A, at_km: 0, to_link: B, to_km: 0.5}\n"
)


def section(day=DAY, **values):
    """P's readings, which cover five minutes each."""
    times = morning(day, interval_s=300).filter(detector="SA").select("time", "interval_s")
    return in_schema(times.with_columns(detector=pl.lit("P"), **values))


@pytest.mark.parametrize("values", [{"speed_kmh": 50}, {"travel_time_s": 144, "samples": 3}])
@pytest.mark.parametrize("station_kmh", [100, None])
def test_a_section_shows_the_delay_that_its_stations_miss(values, station_kmh):
    rows = changed(changed(morning(DAY), "SA", speed_kmh=station_kmh), "SB", speed_kmh=station_kmh)
    analysis = analysis_of([pl.concat([rows, section(**values)])], SECTIONED)
    assert mean(analysis, measures.DELAY) == pytest.approx(
        30 * 2 * 2
    )  # veh/km more, on 2 km for 2 h
    assert mean(analysis, measures.TRAVEL_TIME, "A to C") == pytest.approx(2.4 + 0.9)
    assert mean(analysis, measures.AVAILABILITY) == 100
    assert "1 section (P)" in next(cautions(analysis))


def test_counts_and_a_section_are_enough_but_a_section_alone_is_not():
    counts = in_schema(morning(DAY).filter(detector="SA").with_columns(speed_kmh=None))
    analysis = analysis_of([pl.concat([counts, section(speed_kmh=50)])], SECTIONED)
    assert mean(analysis, measures.MEAN_SPEED) == pytest.approx(50)
    with pytest.raises(InputError, match="Sections count no vehicles"):
        analysis_of([section(speed_kmh=50)], SECTIONED)


@pytest.mark.parametrize("values", [{"speed_kmh": 50, "samples": 0}, {"travel_time_s": 0}])
def test_a_section_that_measured_nothing_changes_nothing(values):
    analysis = analysis_of([pl.concat([JAM, section(**values)])], SECTIONED)
    assert mean(analysis, measures.TIME_SPENT) == pytest.approx(SPENT_VEH_H)
    assert not analysis.reporting_sections


def test_a_section_that_one_arm_lacks_is_set_aside_in_both():
    def make(day, is_second, _):
        return morning(day) if is_second else pl.concat([morning(day), section(day, speed_kmh=50)])

    analysis = trial_of(make, count=2, road=SECTIONED)
    assert mean(analysis, measures.DELAY) == pytest.approx(0)


def test_a_jam_goes_by_its_occupancy_at_the_vehicle_length_of_free_traffic():
    occupancy_pct = (
        0.5 * pl.col("flow_vph") / pl.col("speed_kmh") / 2
    )  # 5 m, and not the file's 6.5
    rows = JAM.with_columns(occupancy_pct=occupancy_pct)
    rows = rows.with_columns(pl.col("speed_kmh").replace(30, 50))  # the mean of those who move
    assert mean(analysis_of([rows]), measures.TIME_SPENT) == pytest.approx(SPENT_VEH_H)


def test_standing_traffic_counts_though_nobody_passes():
    is_jam = pl.col("speed_kmh") == 30
    standing = {"flow_vph": 0, "speed_kmh": None, "occupancy_pct": 65}  # 100 veh/km/lane
    rows = changed(
        JAM, "SA", **{k: pl.when(is_jam).then(v).otherwise(k) for k, v in standing.items()}
    )
    assert mean(analysis_of([rows]), measures.MAINLINE_TIME) == pytest.approx(
        FREE_VEH_H + 170 * 1.5 * 0.5
    )


@pytest.mark.parametrize(
    "wrong",
    [{"flow_vph": 1e6}, {"flow_vph": -1}, {"speed_kmh": 900}, {"speed_kmh": 5, "observed_pct": 0}],
)
def test_impossible_and_imputed_readings_are_left_out(wrong):
    analysis = analysis_of([changed(JAM, "SD", **wrong)])
    assert mean(analysis, measures.TIME_SPENT) == pytest.approx(SPENT_VEH_H)
    assert mean(analysis, measures.AVAILABILITY) == pytest.approx(100 * 6 / 7)


def test_a_station_that_is_slow_on_an_empty_road_is_no_bottleneck():
    analysis = analysis_of([changed(morning(DAY, flow_vph=400), "SB", speed_kmh=45)])
    assert (analysis.bottlenecks, mean(analysis, measures.DELAY)) == ([], pytest.approx(0))


@pytest.mark.parametrize("miscount", [1, 0.85, 1.1])
def test_without_a_sensor_the_wait_comes_from_the_counts(miscount):
    queue_veh = np.interp(MINUTES + 1, [30, 40, 60, 70], [0, 30, 30, 0])  # 15 veh·h
    passed_vph = np.tile(600 - 60 * np.diff(queue_veh, prepend=0), 7)
    rows = changed(morning(DAY), "ramp-in", queue_veh=None, flow_vph=600 * miscount)
    rows = changed(rows, "ramp-out", flow_vph=pl.Series(passed_vph))
    assert mean(analysis_of([rows]), measures.WAITING) == pytest.approx(15, rel=0.1)


def test_a_day_is_cut_at_local_midnight():
    rows = JAM.with_columns(pl.col("time") + pl.duration(hours=16, minutes=15))
    analysis = analysis_of([rows], hours=(23, 24))
    assert [day.day for day in analysis.days] == [DAY]
    assert mean(analysis, measures.DELAY) == pytest.approx((JAM_VEH_H + WAIT_VEH_H) / 2)


def test_the_percentile_is_over_all_trips_and_not_a_mean_of_the_days():
    days = [Trips(np.arange(1.0, 101) + 100 * n, np.full(100, 0.01)) for n in range(4)]
    assert reliability(days, 1)[measures.SLOW_TRAVEL_TIME].mean() == pytest.approx(380, abs=1)
