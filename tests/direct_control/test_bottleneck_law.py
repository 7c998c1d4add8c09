"""Merges that break down: with a stated capacity, and in the cell model."""

from dataclasses import replace

import numpy as np
import pytest

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from evaluation.simulation.closed_loop import simulate
from motorway.readings import Reading
from tests.roads import batch_at, cells, free_flow, road_of, scenario_of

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
        assert "the merge of ramp should get" in rates[-1].reason


class TestCellModel:
    ROAD = cells(capacity_drop=0.15, drop_span=0.1, merge_weight=0.9)
    DAY = replace(
        scenario_of({0: [3000, 600], 5: [4200, 1300], 17: [3900, 700]}, 30, ROAD), plant="ctm"
    )

    def test_hierarchical_prevents_the_breakdown_as_the_optimum_does(self):
        none, best = (simulate(self.DAY, it, {"horizon_min": 20}, 0) for it in ("none", "optimal"))
        ours = [simulate(self.DAY, "hierarchical", {"horizon_min": 20}, it) for it in range(4)]
        jammed = np.mean([(it.speed_kmh < 50).sum() for it in ours])
        assert (none.speed_kmh < 50).sum() > 5 * jammed + 20
        tts = np.mean([it.criteria.tts_veh_h for it in ours])
        assert best.criteria.tts_veh_h < tts < 1.05 * best.criteria.tts_veh_h

    def test_alinea_sees_a_jam_that_stands_before_its_merge(self):
        day = replace(self.DAY, road=cells(capacity_drop=0.15, merge_weight=1.2))
        trace = simulate(replace(day, plant_parameters=day.road.parameters), "alinea", {}, 0)
        assert trace.density[:, 4].max() < 33.5  # so the merge's own density would never start it
        assert trace.queue_veh[:, 1].max() > 20
