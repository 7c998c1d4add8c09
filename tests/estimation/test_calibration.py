"""Calibration and what-if, on synthetic days whose truth is known."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

import rampctl
from estimation.calibration.misfit import Rehearsal
from estimation.calibration.observations import observe
from estimation.calibration.windows import window_of
from estimation.flow_balance import FlowBalance
from evaluation.plants.macroscopic import MetanetPlant
from evaluation.scenarios.scenario import load_scenario
from evaluation.simulation.closed_loop import simulate
from evaluation.simulation.reproduction import reproduce
from evaluation.workflows.calibration import calibrate
from evaluation.workflows.what_if import write_scenario
from motorway.errors import InputError
from motorway.layout.detectors import Detectors
from motorway.layout.road import load_road
from motorway.physics.metanet import Metanet
from recordings.archive import Archive
from recordings.recording import Recording
from tests.estimation.test_health import LONG
from tests.rampctl.test_commands import command
from tests.roads import CORRIDOR, START, road_of, scenario_of

TRUTH = (
    LONG.replace("102", "112")
    .replace("33.5", "28")
    .replace("{id: A,", "{id: A, free_speed_kmh: 100,")
    .replace("{id: SE,", "{id: SE, flow_factor: 0.75,")
    .replace("share: 0.2", "share: 0.15")
)
PEAK = {0: [2000, 400], 20: [3200, 800], 40: [3500, 1400], 70: [3000, 800], 100: [2000, 400]}


def record(folder, days, minutes=120):
    """The exit's detector is dead on all days."""
    truth = scenario_of(PEAK, minutes, road_of(TRUTH), interval_s=60)
    archive = Archive(folder, truth.road.network)
    for day in days:
        plant = MetanetPlant(replace(truth, start=START - timedelta(days=day)), seed=day)
        while not plant.is_finished:
            batch = plant.advance(truth.road.origin_capacity_vph)[1]
            kept = tuple(it for it in batch.readings if it.detector != "off-out")
            archive.append(replace(batch, readings=kept))
    return truth, archive.latest_files(9)


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration")
    truth, files = record(folder, days=(2, 1, 0))
    road = road_of(LONG)
    summary = calibrate(road, Recording(files[:2], road.network), folder / "fitted.yaml")
    return truth, files, folder, summary


def test_calibration_recovers_the_road(calibrated):
    truth, _, folder, summary = calibrated
    fitted = load_road(folder / "fitted.yaml")
    for name in ("free_speed_kmh", "critical_density_veh_km_lane"):
        expected = getattr(truth.road.parameters, name)
        assert getattr(fitted.parameters, name) == pytest.approx(expected, rel=0.03)
    assert fitted.network.exits[0].share == pytest.approx(0.15, abs=0.015)
    biased = {it.id: it.flow_factor for it in fitted.network.detectors if it.flow_factor != 1}
    assert biased == {"SE": pytest.approx(0.75, abs=0.02)}
    assert {it["detector"] for it in summary["distrusted"]} == {"SE"}
    assert (folder / "fitted.html").read_text().count("data:image/png") == 2


def test_a_what_if_scenario_repeats_a_day_that_calibration_never_saw(calibrated):
    truth, files, folder, _ = calibrated
    road = load_road(folder / "fitted.yaml")
    scenario = load_scenario(
        write_scenario(road, files[2:], files[:2], None, (0, 24), folder / "day")
    )
    match = reproduce(scenario)
    assert match.simulated_tts_veh_h == pytest.approx(match.measured_tts_veh_h, rel=0.05)
    assert match.speed_rmse_kmh < 6
    ours, true = (simulate(it, "none", {}, seed=0).criteria for it in (scenario, truth))
    assert ours.travel_time_veh_h == pytest.approx(true.travel_time_veh_h, rel=0.05)


def test_the_what_if_report_starts_with_the_match(calibrated, monkeypatch):
    monkeypatch.chdir(calibrated[2])
    result = command("what-if fitted.yaml 2026-03-05.csv --hours 8:30-9 --strategy alinea --out w")
    assert "The savings below are modelled" in result.stdout
    page = (calibrated[2] / "w" / "report.html").read_text()
    assert page.index("repeats the recorded day") < page.index("<h2>Criteria")
    assert "like 05:00" in command("what-if fitted.yaml 2026-03-05.csv --hours 9-8 --out w").stderr
    assert (
        "more than a day"
        in command("what-if fitted.yaml 2026-03-03.csv 2026-03-05.csv --out w").stderr
    )


def test_a_replay_scores_dark_stations_and_forecasts_beside_baselines(calibrated, monkeypatch):
    monkeypatch.chdir(calibrated[2])
    history = "--history 2026-03-03.csv --history 2026-03-04.csv"
    command(f"replay fitted.yaml 2026-03-05.csv {history} --dark SB --strategy none --out r")
    summary = json.loads((calibrated[2] / "r" / "summary.json").read_text())
    error = {(it["task"], it["method"]): it["rmse_kmh"] for it in summary["scores"]}
    assert error["dark stations", "rampctl"] < min(6, error["dark stations", "interpolation"])
    for task in ("15 minutes ahead", "30 minutes ahead"):
        assert error[task, "rampctl"] < 0.5 * error[task, "persistence"]


def test_with_history_too_the_future_changes_no_earlier_output(calibrated, tmp_path):
    _, files, folder, _ = calibrated
    lines = files[2].read_text().splitlines()
    (tmp_path / "early.csv").write_text("\n".join(lines[: 1 + 8 * 50]))
    for name, day in (("whole", files[2]), ("early", tmp_path / "early.csv")):
        rampctl.replay(
            folder / "fitted.yaml", day, history=files[:2], out=tmp_path / name, strategy="alinea"
        )
    for name in ("rates.csv", "estimates.csv"):
        early = (tmp_path / "early" / name).read_text()
        assert "08:50" in early
        assert (tmp_path / "whole" / name).read_text().startswith(early)


def test_the_misfits_gradient_agrees_with_finite_differences(calibrated):
    road = road_of(LONG)
    model, detectors = Metanet(road), Detectors(road)
    balance = FlowBalance(model, detectors)
    seen, _ = observe(Recording(calibrated[1][:1], road.network), road, detectors, balance)
    window = window_of(seen.rows(slice(55, 65)), model, detectors, balance)
    rehearsal, random = Rehearsal(model, detectors, 60, 10), np.random.default_rng(0)
    point = [window.disturbance * 0.99, model.parameters.join(road.parameters)]
    found = rehearsal.misfit(window, window.first_state, *point)
    nudge = [1e-7 * it * random.standard_normal(it.shape) for it in point]
    up, down = (
        rehearsal.misfit(
            window, window.first_state, *(a + sign * b for a, b in zip(point, nudge, strict=True))
        )
        for sign in (1, -1)
    )
    expected = np.sum(found.by_disturbance * nudge[0]) + found.by_parameters @ nudge[1]
    assert (up.value - down.value) / 2 == pytest.approx(expected, rel=1e-4)


def test_too_little_data_is_refused_with_the_cure(tmp_path):
    _, files = record(tmp_path, days=[0], minutes=5)
    road = road_of(CORRIDOR)
    with pytest.raises(InputError, match="at least 15 minutes"):
        calibrate(road, Recording(files, road.network), tmp_path / "fitted.yaml")


def calibrated_corridor(folder, days):
    """SUMO's records, whose last merge is known to break down."""
    corridor = load_scenario("corridor")
    recording = Recording(corridor.history[:days], corridor.road.network)
    return calibrate(corridor.road, recording, folder / "fitted.yaml")


def test_a_jam_that_no_gradient_leads_to_is_found_at_its_head(tmp_path):
    summary = calibrated_corridor(tmp_path, days=2)
    fitted = load_road(tmp_path / "fitted.yaml")
    narrowest = fitted.capacity_vph(fitted.parameters).argmin()
    assert narrowest in fitted.segments_of["L8"]
    assert list(summary["merges"]) == ["R4"]
    assert not summary["misses_the_jams"]


def test_a_fit_that_misses_the_jams_says_so_and_still_measures_the_merge(tmp_path):
    summary = calibrated_corridor(tmp_path, days=1)
    assert summary["misses_the_jams"]
    assert "does not repeat the recorded jams" in (tmp_path / "fitted.html").read_text()
    assert summary["merges"]["R4"] == pytest.approx(3851 / 2, rel=0.08)  # its best 5 minutes
