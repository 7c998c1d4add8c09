"""A simulated merge that breaks down by chance."""

from dataclasses import replace

import numpy as np
import pytest

from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.scenarios.scenario import Breakdowns
from evaluation.simulation.experiment import varied
from evaluation.simulation.variants import typical
from motorway.exchange import BottleneckState
from tests.roads import CORRIDOR, road_of, scenario_of

ROAD = road_of(CORRIDOR.replace("33.5", "30"))  # its own capacity is under 4,000 veh/h
BUSY = {0: [3750, 1200], 20: [1500, 400]}  # 4,200 veh/h meet at the merge
MERGE = BottleneckState(3800, 0, 25, discharge_vph=3400, chance_broken=0)


def day_of(plant, seed=1, minutes=36):
    scenario = scenario_of(BUSY, minutes, ROAD, interval_s=60)
    return replace(scenario, plant=plant, breakdowns=Breakdowns((MERGE,), (seed,)))


def passing_vph(scenario, ramp_vph=1800):
    """By minute, at the road's end."""
    plant, flows_vph = MacroscopicPlant(scenario, seed=0), []
    while not plant.is_finished:
        flows_vph.append(plant.advance(np.array([4400, ramp_vph]))[0].mean_flows.flow_vph[-1])
    return np.array(flows_vph)


@pytest.mark.parametrize("plant", ["ctm", "metanet"])
def test_a_merge_carries_more_than_its_capacity_until_it_breaks_down_and_then_its_discharge(plant):
    flow_vph = passing_vph(day_of(plant))
    assert flow_vph.max() > 4100
    assert flow_vph[17:20] == pytest.approx(3400, rel=0.02)
    assert flow_vph[-1] == pytest.approx(1600, rel=0.02)


def test_a_merge_recovers_when_its_queue_has_gone():
    demand_vph = scenario_of({0: [3750, 1200], 14: [1500, 400], 22: [3500, 800]}).demand_vph
    flow_vph = passing_vph(replace(day_of("ctm", minutes=28), demand_vph=demand_vph))
    assert flow_vph[[13, -1]] == pytest.approx([3400, 3600], rel=0.01)


def test_the_seed_sets_when_it_breaks_down_and_a_lower_flow_puts_that_off():
    def free_min(seed, ramp_vph):
        return (passing_vph(day_of("ctm", seed, minutes=20), ramp_vph) > 3900).sum()

    dark, metered = (np.array([free_min(seed, it) for seed in range(4)]) for it in (1800, 1150))
    assert np.ptp(dark) >= 3
    assert (metered >= dark).all()
    assert (metered > dark).any()


def test_the_setting_capacity_drop_sets_its_discharge():
    scenario = varied(day_of("ctm", minutes=20), {"capacity_drop": 0.2}, seed=0)[0]
    assert passing_vph(scenario)[-1] == pytest.approx(0.8 * 3800, rel=0.02)


def test_the_typical_day_is_neither_the_best_nor_the_worst():
    days = [day_of("ctm", seed, minutes=20) for seed in (0, 1, 3)]
    ranked = sorted(days, key=lambda it: MacroscopicPlant(it, seed=0).uncontrolled_tts_veh_h())
    assert typical([ranked[0], ranked[2], ranked[1]]) is ranked[1]
