"""A scenario made from a recorded day."""

from dataclasses import replace

import numpy as np
import pytest

from evaluation.jams import BEYOND, delay_by_cause
from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.scenarios.scenario import load_scenario
from evaluation.scenarios.schedules import Schedule
from evaluation.simulation.closed_loop import simulate
from evaluation.simulation.reproduction import reproduce
from evaluation.simulation.variants import variants
from evaluation.workflows.savings import Savings, savings
from evaluation.workflows.what_if import write_scenario
from motorway.layout.road import load_road
from recordings.archive import Archive
from tests.roads import LONG, cells, road_of, scenario_of

PEAK = {0: [3000, 400], 10: [4200, 1300], 30: [2500, 400]}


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


def what_if_of(truth, folder, road=None, lacking=()):
    plant, archive = MacroscopicPlant(truth, seed=1), Archive(folder, truth.road.network)
    while not plant.is_finished:
        batch = plant.advance(truth.road.origin_capacity_vph)[1]
        kept = tuple(it for it in batch.readings if it.detector not in lacking)
        archive.append(replace(batch, readings=kept))
    files = archive.latest_files(1)
    return load_scenario(write_scenario(road or truth.road, files, [], None, (0, 24), folder / "w"))


def peak_on(road):
    return replace(scenario_of(PEAK, 50, road, interval_s=60), plant="ctm")


@pytest.mark.parametrize(
    ("slow", "expected"),
    [
        (["S0", "SA", "SB"], {"at the merge of ramp": 30}),
        (["SC", "SD", "SE"], {BEYOND: 30}),
        (["SA", "SB", "SD"], {"at the merge of ramp": 20, BEYOND: 10}),
        ([], {}),
    ],
)
def test_delay_goes_to_the_head_of_its_jam(slow, expected):
    """Each slow station stands for 20 vehicles at half the free speed, for an hour."""
    road = road_of(LONG)
    is_slow = np.isin([it.id for it in road.network.detectors if it.link], slow)
    speed_kmh = np.tile(np.where(is_slow, 51.0, 102.0), (12, 1))
    found = delay_by_cause(road, np.full_like(speed_kmh, 20), speed_kmh, interval_s=300)
    assert dict(found) == pytest.approx(expected)


def test_a_jam_from_beyond_the_end_is_repeated_and_not_promised_as_a_saving(tmp_path, compiler):
    beyond = Schedule(np.array([0, 600.0, 1800]), np.array([[0], [110.0], [0]]))
    truth = replace(peak_on(cells(LONG)), boundary_density=beyond)
    truth = replace(truth, demand_vph=Schedule(np.zeros(1), np.array([[3000.0, 600]])))
    match = reproduce(what_if_of(truth, tmp_path))
    assert match.causes[0] == BEYOND
    assert match.agreement > 0.7
    assert "from beyond the last station" in match.objections()[0]


def test_a_model_that_does_not_jam_with_the_road_supports_no_figure(tmp_path, compiler):
    too_wide = cells(LONG.replace("33.5", "45"))
    match = reproduce(what_if_of(peak_on(cells(LONG, capacity_drop=0.2)), tmp_path, too_wide))
    assert "at the merge of ramp. The model lost nothing" in match.objections()[0]


def test_an_uncounted_ramp_gets_a_plausible_flow_and_the_drawn_roads_differ_in_their_drop(
    tmp_path, compiler
):
    truth = peak_on(cells(LONG, capacity_drop=0.2))
    day = what_if_of(truth, tmp_path, lacking=("ramp-in", "ramp-out", "off-out"))
    ramp_vph = day.demand_vph.values[:, 1]
    assert day.recorded.uncounted == ("ramp",)
    assert 250 < ramp_vph.min() < ramp_vph.max() < 1500
    assert abs(np.diff(ramp_vph)).max() < 150
    others = variants(day, 3, seed=0)[1:]
    merges = [it.breakdowns.states[0] for it in others]
    assert np.ptp([it.discharge_vph / it.capacity_vph for it in merges]) > 0.02
    assert all(it.model_road is day.road for it in others)
    assert not reproduce(others[0]).objections()


def test_a_road_that_never_jams_is_promised_nothing_whatever_the_fit_made_of_its_counts(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(
        "evaluation.workflows.savings.in_processes",
        lambda work, tasks, workers: zip(tasks, map(work, tasks.values()), strict=True),
    )
    monkeypatch.setattr("evaluation.simulation.variants.SEEDS_TRIED", 1)
    light = replace(scenario_of({0: [3000, 600]}, 4, cells(LONG), interval_s=60), plant="ctm")
    day = what_if_of(light, tmp_path)
    found = savings([day], ["alinea"], {"demand_factor": 0.9}, seed=0, count=2)
    assert found.veh_h == pytest.approx(0, abs=0.01)
    adjusted_vph = replace(day.demand_vph, values=1.3 * day.demand_vph.values)
    adjusted = replace(
        day, demand_vph=adjusted_vph, recorded=replace(day.recorded, served_vph=adjusted_vph)
    )
    drawn_vph = variants(adjusted, 2, seed=0)[1].demand_vph.values[1:]  # once the road is full
    assert drawn_vph.mean(axis=0) == pytest.approx([3000, 600], rel=0.05)


def test_the_mean_leaves_out_a_day_that_supports_no_figure():
    class Day:
        def __init__(self, day, *objections):
            self.day, self.objections = day, lambda: objections

    found = Savings(["hero"], np.array([[[10, 30], [500, 900], [-20, 10]]]), [])
    assert found.table([Day("Mon"), Day("Tue", "A poor match."), Day("Wed")])[1:] == [
        ["Mon", "10 to 30: a gain"],
        ["Tue", "not supported (500 to 900)"],
        ["Wed", "-20 to 10: no clear gain"],
        ["Mean of 2 supported days", "-5 to 20: no clear gain"],
    ]


def test_several_days_even_out_a_variants_chance_breakdowns():
    found = Savings(["hero"], np.array([[[0, 60, 90], [40, 0, 110]]]), [])
    assert found.range_veh_h("hero", [0, 1]) == (20, 100)
