"""Merges with a stated capacity."""

import numpy as np
import pytest

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from evaluation.simulation.closed_loop import simulate
from motorway.readings import Reading
from tests.roads import batch_at, free_flow, road_of, scenario_of

MEASURED = {"merge_capacity_vph_lane": 1800, "horizon_min": 20}


class TestMeasuredCapacity:
    def test_the_plan_and_the_rates_keep_a_merge_within_it(self):
        day, plans = scenario_of({0: [3900, 900]}, 10), []  # 4,020 veh/h, which the model carries
        trace = simulate(day, "hierarchical", MEASURED, 0, on_step=lambda _, it: plans.append(it))
        merge = day.road.merge_segment[1]
        assert plans[-1].plan().trajectory.flows.flow_vph[:, merge].max() == pytest.approx(3600)
        assert trace.ramp_flow_vph[-8:, 1].mean() < 850
        assert simulate(day, "hierarchical", {"horizon_min": 20}, 0).queue_veh.max() < 1

    def test_a_ramp_yields_to_a_platoon_that_has_not_yet_reached_the_merge(self):
        loop = ControlLoop(road_of(), Settings.of(MEASURED))
        ramp = Reading("ramp-in", 900, queue_veh=0), Reading("ramp-out", 900)
        for n in range(6):
            before = loop.step(batch_at(30 * n, *free_flow(2400), *ramp)).rates[0]
        platoon = (*free_flow(3500)[:2], *free_flow(2400)[2:], *ramp)
        rates = [loop.step(batch_at(30 * n, *platoon)).rates[0] for n in (6, 7, 8)]
        assert not before.metering
        assert np.min([it.rate_vph for it in rates]) < 900
        assert "guarding the merge" in rates[-1].reason
