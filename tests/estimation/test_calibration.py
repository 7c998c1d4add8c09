"""Calibration, on synthetic days whose truth is known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from estimation.calibration import fit as fitting
from estimation.calibration.busy_hours import Split
from estimation.calibration.fit import fit
from estimation.calibration.miscounts import with_counts_mended
from estimation.calibration.misfit import WindowSimulator
from estimation.calibration.observations import record as recorded_from
from estimation.calibration.ranges import links_at_the_edge
from estimation.calibration.windows import window_of
from estimation.flow_balance import FlowBalance
from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.scenarios.scenario import load_scenario
from evaluation.workflows.calibration import calibrate
from motorway.errors import InputError
from motorway.layout.detectors import Detectors
from motorway.layout.road import load_road
from motorway.physics.ctm import Ctm
from motorway.physics.metanet import Metanet
from recordings.recording import Recording
from tests.days import PEAK, record
from tests.roads import CORRIDOR, LONG, cells, road_of, run, scenario_of


def test_calibration_recovers_the_road(recorded, calibrated):
    (truth, _), (path, summary) = recorded, calibrated
    fitted = load_road(path)
    for name in ("free_speed_kmh", "critical_density_veh_km_lane"):
        expected = getattr(truth.road.parameters, name)
        assert getattr(fitted.parameters, name) == pytest.approx(expected, rel=0.03)
    assert fitted.network.exits[0].share == pytest.approx(0.15, abs=0.015)
    biased = {
        detector.id: detector.flow_factor
        for detector in fitted.network.detectors
        if detector.flow_factor != 1
    }
    assert biased == {"SE": pytest.approx(0.75, abs=0.02)}
    assert {it["detector"] for it in summary["distrusted"]} == {"SE"}
    assert summary["equations"] == "metanet"
    assert path.with_suffix(".html").read_text().count("data:image/png") == 2


def test_the_misfits_gradient_agrees_with_finite_differences(recorded):
    road = road_of(LONG)
    model, detectors = Metanet(road), Detectors(road)
    balance = FlowBalance(model, detectors)
    seen = recorded_from(Recording(recorded[1][:1], road.network), road)[0].through(road)
    window = window_of(seen.rows(slice(55, 65)), model, detectors, balance)
    simulator, random = WindowSimulator(model, detectors, 60, 10), np.random.default_rng(0)
    point = [window.disturbance * 0.99, model.parameters.join(road.parameters)]
    found = simulator.misfit(window, window.first_state, *point)
    nudge = [1e-7 * it * random.standard_normal(it.shape) for it in point]
    up, down = (
        simulator.misfit(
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


def batches_of(day):
    plant, batches = MacroscopicPlant(day, seed=0), []
    while not plant.is_finished:
        batches.append(plant.advance(day.road.origin_capacity_vph)[1])
    return batches


@pytest.fixture
def least_effort(monkeypatch):
    """Only the rounds that a long road gets. The fixture `calibrated` has the full number."""
    monkeypatch.setattr("estimation.calibration.fit.MOST_EFFORT", 1.0)


def calibrated_corridor(folder, days):
    """SUMO's records, whose last merge is known to break down."""
    corridor = load_scenario("corridor")
    recording = Recording(corridor.history[:days], corridor.road.network)
    return calibrate(corridor.road, recording, folder / "fitted.yaml")


def test_sumos_jam_is_put_down_to_its_merge_with_physical_values(
    tmp_path, compiler, undrawn, least_effort
):
    summary = calibrated_corridor(tmp_path, days=2)
    fitted = load_road(tmp_path / "fitted.yaml")
    capacity_vph = fitted.capacity_vph(fitted.parameters)
    assert capacity_vph.argmin() in fitted.segments_of["L9"]
    assert capacity_vph.min() == pytest.approx(3851, rel=0.05)  # its best 5 minutes
    assert fitted.network.model.effective_length_m == pytest.approx(5.35, rel=0.03)  # its vehicles
    assert {it.flow_factor for it in fitted.network.detectors} == {1}  # its loops are unbiased
    assert (summary["equations"], summary["verdict"]["use"]) == ("ctm", "fit to plan with")
    assert not [it for it in summary["findings"] if "jam_speed_factor" not in it]
    ours, given = (summary["held_out"][it] for it in ("ctm", "given"))
    assert ours["forecast"]["speed_kmh"] < 0.8 * ours["persistence"]["speed_kmh"]
    assert ours["forecast"]["speed_kmh"] < given["forecast"]["speed_kmh"]


def test_calibration_measures_a_capacity_and_its_drop(compiler):
    truth = cells(LONG, capacity_drop=0.3)
    batches = batches_of(replace(scenario_of(PEAK, 120, truth, interval_s=60), plant="ctm"))
    fitted = fit(road_of(LONG), batches, lambda share: None, ["ctm"]).road
    merge = fitted.merge_segment[1]
    assert fitted.capacity_vph(fitted.parameters)[merge] == pytest.approx(4457, rel=0.03)
    ours, true = (run(it, 900, demand=[4000, 1400], model=Ctm) for it in (fitted, truth))
    assert ours.flows.flow_vph[-1, -1] == pytest.approx(
        true.flows.flow_vph[-1, -1], rel=0.04
    )  # of a drop of 13%


def test_exact_loops_get_no_bias_from_gaps_or_from_a_road_that_fills():
    road = road_of(LONG)
    batches = batches_of(scenario_of({0: [1000, 300], 10: [4400, 1700]}, 40, road, noise=0))
    read, index = recorded_from(batches, road)[0], Detectors(road).index
    read.flow_vph[:8, index["SD"]] = read.flow_vph[:3, index["SA"]] = np.nan
    mended, findings = with_counts_mended(road, read)
    assert ({it.flow_factor for it in mended.network.detectors}, findings) == ({1}, [])


def test_a_value_at_the_edge_of_its_range_is_named_with_a_cure():
    assert links_at_the_edge(road_of()) == []
    narrow = road_of(CORRIDOR.replace("{id: B,", "{id: B, critical_density_veh_km_lane: 21.43,"))
    (finding,) = links_at_the_edge(narrow)
    assert finding.text.startswith("B got a capacity of 1,426 veh/h a lane, the least that")
    assert "fewer lanes" in finding.cure


def test_calibration_finds_a_jam_that_its_first_model_does_not_have(monkeypatch):
    monkeypatch.setattr("estimation.calibration.fit.MOST_EFFORT", 0.3)
    day = scenario_of({0: [3000, 500], 10: [3500, 1000]}, minutes=45, interval_s=60)
    narrow = day.plant_parameters.scaled(critical_density_veh_km_lane=0.75)
    batches = batches_of(replace(day, plant_parameters=narrow))
    assert batches[-1].readings[1].speed_kmh < 50
    assert fit(day.road, batches, lambda share: None).windows[0].speed_kmh[-1, 1] < 50


@pytest.mark.parametrize(
    ("metanet_misfits", "chosen"),
    [
        ((0.8, 0.8, 0.8), "metanet"),
        ((0.95, 0.8, 0.8), "ctm"),
        ((0.8, 0.95, 0.8), "ctm"),
        ((0.8, 0.8, 1.7), "ctm"),  # its fit was good only with adjusted ramp flows
    ],
)
def test_metanet_must_be_clearly_better_by_each_measure(monkeypatch, metanet_misfits, chosen):
    def fitted(training, held_out, validated):
        misfits = {0: training, 1: held_out}
        return SimpleNamespace(misfit_on=lambda among: misfits[among[0]], misfit=validated)

    monkeypatch.setattr(fitting, "_held_out_misses", lambda joint, *_: joint)
    monkeypatch.setattr(fitting, "judge", lambda joint: joint)
    fits = {"ctm": fitted(1, 1, 1), "metanet": fitted(*metanet_misfits)}
    assert fitting._better_model(fits, None, None, Split(held_out=[1], training=[0])) == chosen
