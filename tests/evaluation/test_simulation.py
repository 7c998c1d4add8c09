"""Scenario files, and the trace of a run."""

import pytest

import rampctl
from evaluation.simulation.closed_loop import simulate
from tests.days import SCENARIO
from tests.roads import SURGE, scenario_of


def test_an_incident_in_a_scenario_costs_time(folder):
    incident = "incidents: [{link: C, at_km: 1, start_min: 2, duration_min: 9, lanes_blocked: 1}]"
    (folder / "crash.yaml").write_text(SCENARIO + incident)
    crash, clear = (rampctl.simulate(it, "none")["tts_veh_h"] for it in ("crash.yaml", "day.yaml"))
    assert crash > 1.3 * clear


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("minute,main\n0,1", "no column 'ramp'"),
        ("minute,main,rampe\n0,1,1", "Did you mean 'ramp'"),
        ("minute,main,ramp\n0,1,-5", "row 2, ramp"),
        ("minute,main,ramp\n1,1,5", "must be minute 0"),
        ("minute,main,ramp\n0,1,5\n0,1,6", "row 3, minute"),
    ],
)
def test_a_faulty_demand_table_is_explained(folder, table, expected):
    (folder / "demand.csv").write_text(table)
    with pytest.raises(rampctl.InputError, match=expected):
        rampctl.simulate("day.yaml", "none")


def test_a_long_run_keeps_few_rows_and_exact_criteria(monkeypatch):
    scenario = scenario_of(SURGE, minutes=18)
    whole = simulate(scenario, "alinea", {}, seed=0)
    monkeypatch.setattr("evaluation.trace.MOST_ROWS", 16)
    monkeypatch.setattr("motorway.physics.criteria.SAMPLES_KEPT", 15)
    thinned = simulate(scenario, "alinea", {}, seed=0)
    assert thinned.criteria == whole.criteria
    assert thinned.times == whole.times[3::4]
    assert thinned.speed_kmh[-1] == pytest.approx(whole.speed_kmh[-4:].mean(axis=0))
