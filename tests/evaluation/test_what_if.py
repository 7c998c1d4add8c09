"""A scenario made from a recorded day."""

import pytest

from evaluation.scenarios.scenario import load_scenario
from evaluation.simulation.closed_loop import simulate
from evaluation.simulation.reproduction import reproduce
from evaluation.workflows.what_if import write_scenario
from motorway.layout.road import load_road


def test_a_what_if_scenario_repeats_a_day_that_calibration_never_saw(
    recorded, calibrated, tmp_path
):
    (truth, files), road = recorded, load_road(calibrated[0])
    scenario = load_scenario(
        write_scenario(road, files[2:], files[:2], None, (0, 24), tmp_path / "day")
    )
    match = reproduce(scenario)
    assert match.simulated_tts_veh_h == pytest.approx(match.measured_tts_veh_h, rel=0.05)
    assert match.speed_rmse_kmh < 6
    ours, true = (simulate(it, "none", {}, seed=0).criteria for it in (scenario, truth))
    assert ours.travel_time_veh_h == pytest.approx(true.travel_time_veh_h, rel=0.05)
