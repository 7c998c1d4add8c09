"""Ramp queues, from counts and from occupancy."""

import numpy as np
import pytest

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from estimation.filter.ramp_flows import ramp_evidence
from estimation.health.value_checks import screen
from motorway.layout.detectors import Detectors
from motorway.plumbing.stored_state import plain, restored
from motorway.readings import Batch, Reading
from tests.roads import CORRIDOR, batch_at, free_flow, road_of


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


class TestRampQueues:
    ROAD = road_of(CORRIDOR + "  - {id: ramp-mid, origin: ramp, role: queue}\n")

    def evidence(self, *readings, rate_vph=600):
        detectors = Detectors(self.ROAD)
        measured = screen(batch_at(30, *readings), detectors)
        return ramp_evidence(self.ROAD, detectors, measured, np.array([4400, rate_vph]))

    def test_mid_ramp_occupancy_gives_a_queue(self):
        # 60 vehicles at 7.6 m are 456 m of lane. At 6.5 m each, 26% occupancy is 40 veh/km.
        found = self.evidence(Reading("ramp-mid", occupancy_pct=26))
        assert found.queue_veh[1] == pytest.approx(0.456 * 40)

    def test_a_covered_entrance_means_a_full_ramp(self):
        assert self.evidence(Reading("ramp-in", 500, occupancy_pct=60)).queue_veh[1] == 60

    def test_a_reading_wins(self):
        readings = Reading("ramp-in", 500, queue_veh=7), Reading("ramp-mid", occupancy_pct=26)
        assert self.evidence(*readings).queue_veh[1] == 7

    def test_served_flow_at_the_rate_is_not_taken_for_demand(self):
        assert self.evidence(Reading("ramp-out", 600)).unseen_growth[1] > 0
        assert self.evidence(Reading("ramp-out", 250)).unseen_growth[1] == 0
