"""What a report concludes, above all where the data would flatter an arm."""

import csv

import polars as pl
import pytest

from evaluation.field_reports.measures.catalogue import TIME_SPENT, WAITING, Key
from evaluation.field_reports.page.findings import cautions, findings
from evaluation.field_reports.request import Event, EventKind
from tests.commands import command
from tests.evaluation.field_reports.days import WEEKDAYS, changed, morning, trial_of
from tests.roads import CORRIDOR

VEH_H_PER_JAM_MIN = 1.75
MINUTE = pl.col("time").dt.minute().cast(int) + 60 * (pl.col("time").dt.hour().cast(int) - 6)


def said(analysis):
    return " ".join([*findings(analysis), *cautions(analysis)])


def spent(analysis, sample=0):
    return analysis.samples[sample].difference(Key(TIME_SPENT), "B")


def jammed(day, random, less_min=0, **more):
    jam_min = 50 - less_min + random.integers(-3, 4)
    return morning(day, 3000 + random.uniform(-100, 100), jam_min, **more)


def shortened(day, is_second, random):
    return jammed(day, random, 20 * is_second, queue_veh=10 * is_second)


def test_a_gain_is_found_with_the_waits_that_it_costs():
    analysis = trial_of(shortened)
    assert spent(analysis).low < 5 - 20 * VEH_H_PER_JAM_MIN < spent(analysis).high < 0
    assert "Against A, B saves time" in said(analysis)
    assert list(cautions(analysis)) == [
        "The jam reached the road's upstream end on 6 days of A and 6 days of B. Time spent before "
        "that end is not counted."
    ]


FAULTS = {
    "silent": lambda it: it.filter(pl.col("detector") != "SA"),
    "silent in the jam": lambda it: it.filter(pl.col("speed_kmh").ne_missing(40)),
    "counts nobody": lambda it: changed(it, "SA", flow_vph=0, occupancy_pct=0),
    "counts two in three": lambda it: changed(it, "SA", flow_vph=pl.col("flow_vph") * 2 / 3),
    "no speeds": lambda it: changed(it, "SA", speed_kmh=None),
    "no occupancies": lambda it: changed(it, "SA", occupancy_pct=0),
    "less sensitive": lambda it: changed(it, "SA", occupancy_pct=0.7 * pl.col("occupancy_pct")),
    "outage": lambda it: it.filter(~MINUTE.is_between(41, 60)),
    "ends early": lambda it: it.filter(MINUTE <= 60),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_one_arm_does_not_pass_for_a_gain(fault):
    def make(day, is_second, random):
        rows = morning(day, 3000 + 50 * (WEEKDAYS.index(day) // 2), jam_min=50)
        rows = rows.with_columns(occupancy_pct=0.3 * pl.col("flow_vph") / pl.col("speed_kmh"))
        rows = rows.with_columns(pl.col("speed_kmh").replace(30, 40))
        return FAULTS[fault](rows) if is_second else rows

    assert spent(trial_of(make, 6)).value == pytest.approx(0, abs=0.5)


def test_a_frozen_station_is_set_aside():
    def make(day, is_second, random):
        rows = morning(day, jam_min=50)
        rows = rows.with_columns(pl.col("flow_vph") + 10 * (MINUTE // 5 % 2))
        return changed(rows, "SA", flow_vph=3000, speed_kmh=100) if is_second else rows

    analysis = trial_of(make, 6)
    assert spent(analysis).value == pytest.approx(0, abs=0.5)
    assert "Detectors worked for 86% of the time under B" in said(analysis)


def test_waits_that_nobody_measured_withhold_the_gain():
    def make(day, is_second, random):
        rows = shortened(day, is_second, random)
        return rows.filter(pl.col("detector") != "ramp-in") if is_second else rows

    text = said(trial_of(make))
    assert "No gain is shown for B against A, as the waits at 1 metered ramp are not" in text
    assert "saves" not in text


def test_a_queue_beyond_the_arrival_loop_qualifies_the_gain():
    def make(day, is_second, random):
        occupancy_pct = pl.when(MINUTE.is_between(40, 60) & is_second).then(40).otherwise(5)
        rows = shortened(day, is_second, random)
        return changed(rows, "ramp-in", queue_veh=None, occupancy_pct=occupancy_pct)

    text = said(trial_of(make, 10))
    assert "The saving may be less" in text
    assert "passed its arrival loop on 0 days of A and 5 days of B" in text


def test_a_day_without_its_ramp_has_the_usual_wait_of_its_arm():
    def make(day, is_second, random):
        rows = morning(day, jam_min=30, queue_veh=20 * is_second)
        return rows.filter(pl.col("detector") != "ramp-in") if day == WEEKDAYS[1] else rows

    assert trial_of(make, 6).samples[0].mean(Key(WAITING), "B") == pytest.approx(10)


def test_it_says_how_many_more_days_are_needed():
    assert "at least 6 more days must be recorded" in said(trial_of(shortened, 4))
    noisy = trial_of(lambda day, _, random: morning(day, jam_min=random.integers(0, 80)))
    assert "No difference is shown" in said(noisy)
    assert "To find a change of 5% in four trials of five, about" in said(noisy)
    steady = trial_of(lambda day, _, random: jammed(day, random))
    assert "The days were enough to find a change of 5%" in said(steady)


def test_days_of_incidents_are_shown_both_ways():
    def make(day, is_second, random):
        return morning(day, jam_min=80 if day in WEEKDAYS[:4:2] else 30)

    events = [Event(it, EventKind.INCIDENT, "a crash") for it in WEEKDAYS[:4:2]]
    events.append(Event(WEEKDAYS[5], EventKind.INCIDENT, "at night", 1, 3))
    analysis = trial_of(make, events=events)
    assert [len(it.days) for it in analysis.samples] == [12, 10]
    assert spent(analysis).value == pytest.approx(-2 * 50 * VEH_H_PER_JAM_MIN / 6)
    assert spent(analysis, 1).value == pytest.approx(0, abs=1e-6)


def test_the_command_compares_recordings(tmp_path, undrawn):
    days = [
        morning(it, 3000 + 20 * (n % 5), 50 - 20 * (n > 4)) for n, it in enumerate(WEEKDAYS[:10])
    ]
    pl.concat(days).write_csv(tmp_path / "days.csv")
    (tmp_path / "road.yaml").write_text(CORRIDOR)
    arms = "--arm before=2026-01-05..2026-01-09 --arm a<b=2026-01-12..2026-01-16,2026-01-19"
    run = command(f"report road.yaml days.csv {arms} --incidents 2026-01-06 --out out", tmp_path)
    assert "Against before, a<b saves time" in run.stdout
    assert "Without incidents, the finding holds" in run.stdout
    assert "separate periods" in run.stderr
    assert "Left out, with readings for under 80% of the hours: 2026-01-19 (a<b)" in run.stderr
    with (tmp_path / "out" / "report.csv").open() as file:
        rows = {(it["measure"], it["sample"], it["arm"]): it for it in csv.DictReader(file)}
    gain_veh_h = 20 * VEH_H_PER_JAM_MIN * 3040 / 3000
    assert float(rows["time_spent_veh_h", "all", "a<b"]["difference"]) == pytest.approx(
        -gain_veh_h, 1e-4
    )
    page = (tmp_path / "out" / "report.html").read_text()
    assert "a&lt;b" in page
    assert not any(it in page for it in ("a<b", "http:", "https:", "nan"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "there is nothing to read"),
        ("--arm before", "write NAME=DATES"),
        ("--arm a=2026-02-30", "'2026-02-30' is no date"),
        ("--arm a=2026-01-09..2026-01-05", "runs backwards"),
        ("--arm a=2026-01-05..2026-01-09 --arm b=2026-01-09", "2026-01-09 is also a day of a"),
        ("--day-types weekdays", "Did you mean 'weekday'"),
        ("day.csv --start 2027-01-01", "no readings on the days"),
        ("day.csv --hours 12-13", "Check the dates and the hours"),
    ],
)
def test_a_wrong_request_gets_its_cure(tmp_path, flags, message):
    morning(WEEKDAYS[0], interval_s=900).write_csv(tmp_path / "day.csv")
    (tmp_path / "road.yaml").write_text(CORRIDOR)
    run = command(f"report road.yaml {flags}", tmp_path)
    assert run.returncode == 2
    assert message in run.stderr
