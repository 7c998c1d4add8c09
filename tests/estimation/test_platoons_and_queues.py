"""Counted queues, merges with a stated capacity, and a fit that must find its jam."""

from dataclasses import replace

import numpy as np
import pytest

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from estimation.calibration.fit import fit
from estimation.calibration.merges import measure_merges, with_merges
from estimation.calibration.observations import Observations
from evaluation.plants.macroscopic import MetanetPlant
from evaluation.simulation.closed_loop import simulate
from motorway.layout.road import Road
from motorway.plumbing.stored_state import plain, restored
from motorway.readings import Batch, Reading
from tests.roads import CORRIDOR, START, batch_at, road_of, scenario_of

MEASURED = {"merge_capacity_vph_lane": 1800, "horizon_min": 20}


def free_flow(upstream_vph=2000, ramp_vph=900):
    flows_vph = upstream_vph / 0.8, upstream_vph, upstream_vph + ramp_vph, upstream_vph + ramp_vph
    return [
        Reading(name, flow_vph, 90, 0.65 * flow_vph / 180)
        for name, flow_vph in zip(("SA", "SB", "SC", "SD"), flows_vph, strict=True)
    ]


class TestCountedQueue:
    ROAD = road_of(CORRIDOR + "  - {id: ramp-mid, origin: ramp, role: queue}\n")

    def started(self):
        loop = ControlLoop(self.ROAD, Settings.of({"strategy": "none"}))
        self.queue_after(loop, 2, in_vph=600)
        return loop

    def queue_after(self, loop, minutes, in_vph, out_vph=600, entrance_pct=6, middle_pct=6):
        """The signal shows 600 veh/h."""
        for n in range(2 * minutes):
            readings = (
                *free_flow(ramp_vph=out_vph),
                Reading("ramp-in", in_vph, occupancy_pct=entrance_pct + n % 2),
                Reading("ramp-mid", 600, occupancy_pct=middle_pct + n % 2),
                Reading("ramp-out", out_vph, occupancy_pct=8 + n % 2),
            )
            time = batch_at(0).time if loop.decision is None else loop.decision.valid_until
            time -= batch_at(30).time - batch_at(0).time
            loop.step(Batch(time, 30, readings, {"ramp": 600}))
        return loop.estimator.estimate.state.queue_veh[1]

    def test_it_grows_by_the_counts_before_it_reaches_the_middle_loop(self):
        assert self.queue_after(self.started(), 5, in_vph=900) == pytest.approx(25, abs=3)

    def test_a_clear_middle_loop_stops_a_miscount_from_piling_up(self):
        assert self.queue_after(self.started(), 40, in_vph=750) < 50  # the counts say 100

    def test_unused_greens_empty_it(self):
        self.queue_after(loop := self.started(), 4, in_vph=900)
        assert self.queue_after(loop, 4, in_vph=200, out_vph=200) < 2

    def test_it_passes_the_limit_while_the_entrance_hides_the_demand(self):
        self.queue_after(loop := self.started(), 10, in_vph=960, middle_pct=50)
        assert self.queue_after(loop, 4, in_vph=600, entrance_pct=50, middle_pct=50) > 63

    def test_a_restart_keeps_the_count(self):
        self.queue_after(loop := self.started(), 3, in_vph=900)
        restarted = ControlLoop(self.ROAD, loop.settings)
        restored(plain(loop), restarted)
        assert self.queue_after(restarted, 1, in_vph=900) == self.queue_after(loop, 1, in_vph=900)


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


def test_calibration_finds_a_jam_that_its_first_model_does_not_have(monkeypatch):
    monkeypatch.setattr("estimation.calibration.fit.MOST_EFFORT", 0.3)
    day = scenario_of({0: [3000, 500], 10: [3500, 1000]}, minutes=45, interval_s=60)
    narrow = day.plant_parameters.scaled(critical_density_veh_km_lane=0.75)
    plant, batches = MetanetPlant(replace(day, plant_parameters=narrow), seed=0), []
    while not plant.is_finished:
        batches.append(plant.advance(day.road.origin_capacity_vph)[1])
    assert batches[-1].readings[1].speed_kmh < 50
    assert fit(day.road, batches, lambda share: None).windows[0].speed_kmh[-1, 1] < 50
