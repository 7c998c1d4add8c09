"""The command line and the Python API, as a user calls them."""

import json
import re
import socket
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
import yaml

import rampctl
from evaluation.plants.macroscopic import MetanetPlant
from evaluation.simulation.closed_loop import simulate
from rampctl.cli import main
from rampctl.simulating import run_and_report
from recordings.archive import Archive
from tests.roads import CORRIDOR, SURGE, batch_at, jam_readings, scenario_of

SCENARIO = """\
network: road.yaml
start: 2026-03-05 08:00
duration_min: 20
demand_vph: demand.csv
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "road.yaml").write_text(
        CORRIDOR.replace("id: off,", "id: '<b>',").replace("exit: off", "exit: '<b>'")
    )
    (tmp_path / "day.yaml").write_text(SCENARIO)
    (tmp_path / "demand.csv").write_text("minute,main,ramp\n0,3000,600\n5,4000,1400\n")
    scenario = scenario_of({0: [1500, 300], 20: [4200, 1400]}, minutes=60, interval_s=300)
    plant, archive = MetanetPlant(scenario, 0), Archive(tmp_path, scenario.road.network)
    while not plant.is_finished:
        archive.append(plant.advance(scenario.road.origin_capacity_vph)[1])
    return tmp_path


def command(line):
    arguments = [sys.executable, "-m", "rampctl", *line.split()]
    return subprocess.run(arguments, capture_output=True, text=True, check=False)


def assert_works_offline(page):
    assert page.count('src="data:image/png') == 4
    assert not re.search(r'(src|href)="(?!data:)|<script', page)


def test_simulate_prints_only_json_or_else_a_table_and_a_report(folder):
    printed = json.loads(command("simulate day.yaml --strategy alinea --json").stdout)
    assert printed["tts_veh_h"] == rampctl.simulate("day.yaml", "alinea")["tts_veh_h"] > 0
    assert not (folder / "out").exists()
    table = command("simulate day.yaml --strategy alinea").stdout
    assert re.search(rf"Total time spent, veh·h +{printed['tts_veh_h']:.0f}\b", table)
    assert_works_offline((folder / "out/simulate/report.html").read_text())


def test_an_example_records_another_day_at_the_same_local_time(folder):
    assert "hegyi/network.yaml" in command("example hegyi").stdout
    start = yaml.safe_load((folder / "hegyi/scenario.yaml").read_text())["start"]
    command("simulate hegyi/scenario.yaml --strategy none --json --date 2026-07-01 --record d.csv")
    assert pl.read_csv("d.csv")["time"][0].startswith(f"2026-07-01T{start:%H}:0")


def test_an_incident_in_a_scenario_costs_time(folder):
    incident = "incidents: [{link: C, at_km: 1, start_min: 2, duration_min: 9, lanes_blocked: 1}]"
    (folder / "crash.yaml").write_text(SCENARIO + incident)
    crash, clear = (rampctl.simulate(it, "none")["tts_veh_h"] for it in ("crash.yaml", "day.yaml"))
    assert crash > 1.3 * clear


def test_replay_writes_the_four_files(folder):
    assert command("replay road.yaml 2026-03-05.csv --out out").returncode == 0
    rates, estimates = (pl.read_csv(f"out/{it}.csv") for it in ("rates", "estimates"))
    assert rates.columns == ["time", "ramp", "rate_vph", "metering", "reason"]
    assert rates["time"][0] == "2026-03-05T08:05:00+01:00"
    assert len(rates) == 12
    assert not rates["metering"][:4].any()
    assert rates["metering"][6:].any()
    assert estimates.columns == ["time", "detector", "horizon_min", "flow_vph", "speed_kmh"]
    assert len(estimates.drop_nulls().unique(["time", "detector", "horizon_min"])) == 12 * 4 * 3
    assert json.loads((folder / "out/summary.json").read_text())["intervals"] == 12
    page = (folder / "out/report.html").read_text()
    assert_works_offline(page)
    assert "did not react" in page
    assert "<b>" not in page


def test_cutting_off_the_future_changes_no_earlier_output(folder):
    lines = (folder / "2026-03-05.csv").read_text().splitlines()
    (folder / "early.csv").write_text("\n".join(lines[: 1 + 8 * 7]))
    rampctl.replay("road.yaml", "2026-03-05.csv", out="whole", horizon_min=15)
    rampctl.replay("road.yaml", "early.csv", out="early", horizon_min=15)
    for name in ("rates.csv", "estimates.csv"):
        early = (folder / "early" / name).read_text()
        assert "08:40" in early
        assert (folder / "whole" / name).read_text().startswith(early)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("simulate rign", "no such file"),
        ("simulate day.yaml --strategy best", "there is no 'best'"),
        ("simulate day.yaml --set gain", "NAME=VALUE"),
        ("simulate road.yaml", "unknown key"),
        ("replay road.yaml missing.csv --out out", "missing.csv: cannot read it"),
        ("replay road.yaml 2026-03-05.csv --out day.yaml", "another folder"),
        ("replay road.yaml 2026-03-05.csv --history 2026-03-05.csv --out o", "their own future"),
        ("simulate day.yaml --plant vissim", "no such plant"),
        ("simulate day.yaml --plant ctm --strategy optimal", "needs --plant metanet"),
        ("compare day.yaml --strategy none --vary alinea_gain=1,2 --out o", "none of these"),
        ("simulate day.yaml --date 9999-12-31", "--date: 9999-12-31T08:00:00 is not between"),
        ("example ring --out .", "it exists already"),
        ("example ..", "Give one of: bypass, chi"),
        ("strategies heros", "Did you mean 'hero'"),
        ("export corridor --data nowhere --out o", "holds no rampctl.sqlite"),
        ("serve road.yaml road.yaml", "also named"),
        ("serve road.yaml --port {busy}", "another --port"),
    ],
)
def test_bad_input_gets_a_message_and_no_traceback(folder, monkeypatch, capsys, line, expected):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        arguments = line.format(busy=taken.getsockname()[1]).split()
        if arguments[0] == "serve":  # it takes over the process's logging and signals
            result = command(" ".join(arguments))
            status, message = result.returncode, result.stderr
        else:
            monkeypatch.setattr(sys, "argv", ["rampctl", *arguments])
            with pytest.raises(SystemExit) as ending:
                main()
            status, message = ending.value.code, capsys.readouterr().err
    assert status == 2
    assert expected in message
    assert "Traceback" not in message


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


def test_the_controller_runs_in_process(folder):
    controller = rampctl.Controller("road.yaml", strategy="alinea")
    (rate,) = controller.step(batch_at(30, *jam_readings())).rates
    assert (rate.ramp, rate.metering) == ("ramp", True)


def test_a_real_morning_on_the_i210(i210, tmp_path, compiler):
    day = pl.read_csv(i210 / "2014-02-05.csv.gz", infer_schema=False)
    morning = day.filter(
        pl.col("time").is_between(pl.lit("2014-02-05T04"), pl.lit("2014-02-05T08"))
    )
    morning.write_csv(tmp_path / "morning.csv")
    history = i210 / "2014-02-04.csv.gz"
    rampctl.replay(i210 / "network.yaml", tmp_path / "morning.csv", history=history, out=tmp_path)

    rates = pl.read_csv(tmp_path / "rates.csv").with_columns(hour=pl.col("time").str.slice(11, 2))
    assert len(rates) == 28 * 48
    assert rates["rate_vph"].is_between(240, 3600).all()
    assert not rates.filter(hour="04")["metering"].any()
    assert rates.filter(hour="07")["metering"].mean() > 0.4
    estimates = pl.read_csv(tmp_path / "estimates.csv", schema_overrides={"detector": pl.String})
    both = estimates.filter(horizon_min=0).join(
        morning.filter(observed_pct="100"), on=["time", "detector"]
    )
    assert np.corrcoef(both["speed_kmh"], both["speed_mph"].cast(float))[0, 1] > 0.85


ODD_ROADS = {
    "no detectors": CORRIDOR[: CORRIDOR.index("detectors:")],
    "no meters": CORRIDOR.replace(", meter: {min_rate_vph: 240, max_queue_veh: 60}", ""),
    "only a ramp detector": re.sub(r"  - \{id: (S.|off-out|ramp-in),.*\n", "", CORRIDOR),
    "a junction": CORRIDOR.replace(
        "origins:",
        "  - {id: S, from: b, to: d, length_km: 1, lanes: 1, kind: store_and_forward}\norigins:",
    ),
}


@pytest.mark.parametrize("name", ODD_ROADS)
def test_odd_roads_simulate_replay_and_report(folder, name):
    (folder / "road.yaml").write_text(ODD_ROADS[name])
    run_and_report("day.yaml", ["hierarchical"], {"horizon_min": 10}, 0, folder, as_json=False)
    assert "Total time spent" in (folder / "report.html").read_text()
    if name != "no detectors":
        summary = rampctl.replay("road.yaml", "2026-03-05.csv", out="out", horizon_min=10)
        assert summary["intervals"] == 12


def test_a_long_run_keeps_few_rows_and_exact_criteria(monkeypatch):
    scenario = scenario_of(SURGE, minutes=30)
    whole = simulate(scenario, "alinea", {}, seed=0)
    monkeypatch.setattr("evaluation.trace.MOST_ROWS", 16)
    monkeypatch.setattr("motorway.physics.criteria.SAMPLES_KEPT", 15)
    thinned = simulate(scenario, "alinea", {}, seed=0)
    assert thinned.criteria == whole.criteria
    assert thinned.times == whole.times[3::4]
    assert thinned.speed_kmh[-1] == pytest.approx(whole.speed_kmh[-4:].mean(axis=0))
