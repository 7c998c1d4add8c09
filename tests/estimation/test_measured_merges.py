"""Calibration measures a merge that breaks down."""

import numpy as np
import pytest

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from estimation.calibration.merges import measure_merges, with_merges
from estimation.calibration.observations import Observations
from evaluation.simulation.closed_loop import simulate
from motorway.layout.road import Road
from tests.roads import CORRIDOR, START, batch_at, free_flow, road_of, scenario_of


class TestMeasuringAMerge:
    NARROWED = CORRIDOR.replace("0.5, lanes: 2", "0.5, lanes: 2, critical_density_veh_km_lane: 24")

    def measured(self, *days, text=NARROWED):
        """A day has a row per 5 minutes: the speed before the merge; the flow and speed past it."""
        rows = np.vstack(days).astype(float)
        flow_vph, speed_kmh = np.full((2, len(rows), 7), np.nan)
        flow_vph[:, 1], (speed_kmh[:, 1], flow_vph[:, 3], speed_kmh[:, 3]) = 3000, rows.T
        period = np.concatenate([288.0 * n + np.arange(len(it)) for n, it in enumerate(days)])
        seen = Observations(START, 300, period, flow_vph, speed_kmh, flow_vph * np.nan)
        return measure_merges(road_of(text), seen)

    def test_it_is_the_median_of_the_best_five_minutes_of_days_that_broke_down(self):
        days = [[(95, 3000, 95), (90, best, 80), (30, 3500, 85)] for best in (3800, 4000, 4400)]
        (found,) = self.measured(*days, [(95, 4800, 95)]).values()
        assert (found.station, found.days) == ("SD", 3)
        assert dict(found.merge) == {"capacity_vph_lane": 2000, "critical_density_veh_km_lane": 25}

    def test_a_jam_from_downstream_is_no_breakdown(self):
        assert not self.measured([(95, 4000, 95), (30, 3000, 30)])

    def test_a_jam_that_the_model_explains_is_left_to_it(self):
        assert not self.measured([(90, 4000, 80), (30, 3500, 85)], text=CORRIDOR)

    def test_the_strategies_go_by_it(self):
        found = self.measured([(90, 3600, 90), (30, 3300, 85)])
        road = Road(with_merges(road_of().network, found))
        day, loops = scenario_of({0: [3900, 900]}, 10, road), []
        simulate(
            day, "hierarchical", {"horizon_min": 20}, 0, on_step=lambda _, it: loops.append(it)
        )
        planned_vph = loops[-1].plan().trajectory.flows.flow_vph[:, road.merge_segment[1]]
        assert planned_vph.max() == pytest.approx(3600)
        loop = ControlLoop(road, Settings.of({"strategy": "alinea"}))
        assert "set-point 22.0" in loop.step(batch_at(0, *free_flow())).rates[0].reason
