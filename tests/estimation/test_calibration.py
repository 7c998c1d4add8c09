"""Calibration, on synthetic days whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest

from estimation.calibration.fit import fit
from estimation.calibration.misfit import Rehearsal
from estimation.calibration.observations import observe
from estimation.calibration.windows import window_of
from estimation.flow_balance import FlowBalance
from evaluation.plants.macroscopic import MetanetPlant
from evaluation.scenarios.scenario import load_scenario
from evaluation.workflows.calibration import calibrate
from motorway.errors import InputError
from motorway.layout.detectors import Detectors
from motorway.layout.road import load_road
from motorway.physics.metanet import Metanet
from recordings.recording import Recording
from tests.days import record
from tests.roads import CORRIDOR, LONG, road_of, scenario_of


def test_calibration_recovers_the_road(recorded, calibrated):
    (truth, _), (path, summary) = recorded, calibrated
    fitted = load_road(path)
    for name in ("free_speed_kmh", "critical_density_veh_km_lane"):
        expected = getattr(truth.road.parameters, name)
        assert getattr(fitted.parameters, name) == pytest.approx(expected, rel=0.03)
    assert fitted.network.exits[0].share == pytest.approx(0.15, abs=0.015)
    biased = {it.id: it.flow_factor for it in fitted.network.detectors if it.flow_factor != 1}
    assert biased == {"SE": pytest.approx(0.75, abs=0.02)}
    assert {it["detector"] for it in summary["distrusted"]} == {"SE"}
    assert path.with_suffix(".html").read_text().count("data:image/png") == 2


def test_the_misfits_gradient_agrees_with_finite_differences(recorded):
    road = road_of(LONG)
    model, detectors = Metanet(road), Detectors(road)
    balance = FlowBalance(model, detectors)
    seen, _ = observe(Recording(recorded[1][:1], road.network), road, detectors, balance)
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


def test_a_jam_that_no_gradient_leads_to_is_found_at_its_head(tmp_path, compiler, undrawn):
    summary = calibrated_corridor(tmp_path, days=2)
    fitted = load_road(tmp_path / "fitted.yaml")
    narrowest = fitted.capacity_vph(fitted.parameters).argmin()
    assert narrowest in fitted.segments_of["L8"]
    assert list(summary["merges"]) == ["R4"]
    assert not summary["misses_the_jams"]


def test_a_fit_that_misses_the_jams_says_so_and_still_measures_the_merge(
    tmp_path, compiler, undrawn
):
    summary = calibrated_corridor(tmp_path, days=1)
    assert summary["misses_the_jams"]
    assert "does not repeat the recorded jams" in (tmp_path / "fitted.html").read_text()
    assert summary["merges"]["R4"] == pytest.approx(3851 / 2, rel=0.08)  # its best 5 minutes


def test_calibration_finds_a_jam_that_its_first_model_does_not_have(monkeypatch):
    monkeypatch.setattr("estimation.calibration.fit.MOST_EFFORT", 0.3)
    day = scenario_of({0: [3000, 500], 10: [3500, 1000]}, minutes=45, interval_s=60)
    narrow = day.plant_parameters.scaled(critical_density_veh_km_lane=0.75)
    plant, batches = MetanetPlant(replace(day, plant_parameters=narrow), seed=0), []
    while not plant.is_finished:
        batches.append(plant.advance(day.road.origin_capacity_vph)[1])
    assert batches[-1].readings[1].speed_kmh < 50
    assert fit(day.road, batches, lambda share: None).windows[0].speed_kmh[-1, 1] < 50
