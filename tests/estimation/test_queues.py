"""Ramp queues, on a ramp that is simple enough to follow by hand."""

from datetime import timedelta

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm, truncnorm

from benchmarks.queues import real_errors_veh
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from direct_control.rates import Cause
from estimation.health.value_checks import screen
from estimation.queues.belief import Belief, merged
from estimation.queues.queue_filter import QueueFilter
from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.simulation.experiment import varied
from motorway.layout.detectors import Detectors
from motorway.readings import Batch, Reading
from motorway.runtime.stored_state import plain, restored
from tests.conftest import SHARED
from tests.roads import CORRIDOR, START, batch_at, jam_readings, road_of, scenario_of

ROAD = road_of(CORRIDOR + "  - {id: ramp-mid, origin: ramp, role: queue}\n")
LIMIT_VEH = 60


class Ramp:
    """Its loops lie 30 and `room_veh` vehicles back. Each vehicle in a queue is 1.8 s on them."""

    def __init__(self, counted=1.0, passes=lambda rate_vph: rate_vph, room_veh=60, silent=()):
        self.counted, self.passes, self.room_veh, self.silent = counted, passes, room_veh, silent
        self.queue_veh, self.time = 0.0, START

    def batch(self, demand_vph, rate_vph, *others):
        before = self.queue_veh
        allowed_vph = 1800 if rate_vph >= 1800 else self.passes(rate_vph)
        out_vph = min(allowed_vph, demand_vph + 120 * before)
        self.queue_veh += (demand_vph - out_vph) / 120
        self.time += timedelta(seconds=30)
        readings = [Reading("ramp-out", out_vph)]
        for name, back, factor in (("ramp-in", self.room_veh, self.counted), ("ramp-mid", 30, 1)):
            flow_vph = out_vph + 120 * (min(self.queue_veh, back) - min(before, back))
            on_s = 1.8 if before > back else 0.4
            readings.append(Reading(name, factor * flow_vph, None, on_s * flow_vph / 36))
        kept = [it for it in readings if it.detector not in self.silent]
        return Batch(self.time, 30, (*others, *kept))


def followed(ramp, *phases):
    """Each phase is minutes, a demand and a rate."""
    detectors, unknown = Detectors(ROAD), np.full(2, np.nan)
    queues = QueueFilter(ROAD, detectors)
    for minutes, demand_vph, rate_vph in phases:
        for _ in range(2 * minutes):
            measured = screen(ramp.batch(demand_vph, rate_vph), detectors)
            rates_vph = np.array([4400, rate_vph])
            found, _ = queues.update(measured, rates_vph, unknown, unknown, np.zeros(2, bool))
    return found


DARK = (20, 900, 1800)


def belief_of(mean, covariance):
    return Belief(ca.SX(ca.DM(mean)), ca.SX(ca.DM(covariance)))


def numbers(*symbols):
    return np.concatenate([ca.evalf(it).full().ravel() for it in symbols])


def test_a_truncated_belief_has_the_moments_of_a_half_normal():
    found = belief_of(0, 4).above(ca.SX(1), 0)
    assert numbers(found.log_weight, found.mean, found.covariance) == pytest.approx(
        [np.log(0.5), 2 * np.sqrt(2 / np.pi), 4 * (1 - 2 / np.pi)]
    )


@pytest.mark.parametrize("sigmas", [-4.9, -5.1, -40])
def test_the_far_tail_is_that_of_the_normal_distribution(sigmas):
    found = belief_of(sigmas, 1).above(ca.SX(1), 0)
    assert numbers(found.log_weight, found.mean) == pytest.approx(
        [norm.logcdf(sigmas), truncnorm.mean(-sigmas, np.inf, sigmas)]
    )


def test_a_reading_is_weighed_as_by_kalman():
    found = belief_of(10, 3).measured(ca.SX(1), ca.SX(14), 1)
    assert numbers(found.log_weight, found.mean, found.covariance) == pytest.approx(
        [norm.logpdf(14, 10, 2), 13, 0.75]
    )


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 1000))
def test_both_sides_of_a_threshold_add_up_to_the_belief_before(seed):
    random = np.random.default_rng(seed)
    root, weights = random.normal(size=(3, 3)), ca.SX(ca.DM(random.normal(size=3)))
    before = belief_of(3 * random.normal(size=3), root @ root.T)
    after, _ = merged(before.above(weights, 0.5), before.above(-weights, 0.5))
    assert numbers(after.mean, after.covariance) == pytest.approx(
        numbers(before.mean, before.covariance), abs=1e-8
    )


@pytest.mark.parametrize("counted", [0.6, 0.85, 1, 1.15, 1.6])
def test_a_miscount_is_learnt_while_the_ramp_is_empty(counted):
    found = followed(Ramp(counted), DARK, (5, 900, 600))
    assert found.queue_veh[1] == pytest.approx(25, abs=4)  # 300 veh/h for 5 minutes


def test_unused_greens_show_that_it_is_empty():
    found = followed(Ramp(1.3), (4, 900, 600), (10, 200, 600))
    assert found.queue_veh[1] < 2
    assert found.error_veh[1] < 2


def test_a_loop_between_two_standing_cars_does_not_freeze_it():
    ramp = Ramp(room_veh=45)  # at 240 veh/h, its arrival loop reads 12%
    found = followed(ramp, DARK, (10, 900, 240))
    assert ramp.queue_veh == pytest.approx(110)
    assert found.queue_veh[1] == pytest.approx(110, abs=20)
    assert found.error_veh[1] > 8


def test_what_a_signal_really_passes_is_learnt():
    ramp = Ramp(passes=lambda rate_vph: min(rate_vph, 1040))
    found = followed(ramp, DARK, (6, 900, 400), (10, 1000, 1730))
    passed_vph = np.interp([400, 1730], found.told_vph[1], found.passed_vph[1])
    assert passed_vph == pytest.approx([400, 1040], rel=0.1)
    assert found.queue_veh[1] == pytest.approx(ramp.queue_veh, abs=8)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 1000))
def test_no_readings_however_wild_make_it_lose_its_footing(seed):
    random, detectors, unknown = np.random.default_rng(seed), Detectors(ROAD), np.full(2, np.nan)
    queues = QueueFilter(ROAD, detectors)
    for n in range(60):
        if n % 15 == 0:
            flows, occupancies = (
                random.choice([0, 60, 4400, None], 3),
                random.choice([0, 9, 100], 3),
            )
            rates_vph = np.array([4400, random.choice([0, 240, 1800, np.nan])])
        readings = map(Reading, ("ramp-in", "ramp-mid", "ramp-out"), flows, [None] * 3, occupancies)
        batch = batch_at(900 * n, *readings, interval_s=random.choice([5, 900]))
        found, measured = queues.update(
            screen(batch, detectors), rates_vph, unknown, np.full(2, 600), np.zeros(2, bool)
        )
        assert found.queue_veh[1] >= 0
        assert np.isfinite(found.error_veh).all()
        assert (np.diff(found.passed_vph) > 0).all()
        assert not (measured.flow_vph < 0).any()


class TestBesideAJam:
    """ALINEA wants the least rate, so only the override keeps the queue down."""

    def drive(self, loop, ramp, minutes, demand_vph=700):
        queues_veh, rates = [], []
        for _ in range(2 * minutes):
            batch = ramp.batch(demand_vph, loop.rates_vph()[1], *jam_readings()[:4])
            rates += loop.step(batch).rates
            queues_veh.append(ramp.queue_veh)
        return np.array(queues_veh), rates

    def started(self, ramp):
        loop = ControlLoop(ROAD, Settings.of({"strategy": "none"}))
        self.drive(loop, ramp, 10)
        metering = ControlLoop(ROAD, Settings.of({"strategy": "alinea"}))
        restored(plain(loop.estimator), metering.estimator)
        return metering

    @pytest.mark.parametrize(
        "flaws",
        [
            {"counted": 0.85, "passes": lambda it: 0.8 * it, "room_veh": 45},
            {"counted": 1.15, "passes": lambda it: 1.2 * it},
        ],
    )
    def test_flawed_equipment_keeps_the_limit_and_uses_the_ramp(self, flaws):
        ramp = Ramp(**flaws)
        queues_veh, _ = self.drive(self.started(ramp), ramp, 40)
        assert queues_veh.max() < 1.2 * LIMIT_VEH
        assert queues_veh[20:].mean() > 0.6 * LIMIT_VEH

    def test_with_only_a_passage_loop_it_lets_more_through_and_says_why(self):
        ramp = Ramp(silent=("ramp-in", "ramp-mid"))
        queues_veh, rates = self.drive(self.started(ramp), ramp, 40)
        assert queues_veh.max() < 1.2 * LIMIT_VEH
        unsure = next(it for it in rates if it.cause == Cause.QUEUE_UNCERTAIN)
        assert unsure.queue_error_veh > 10
        assert "give or take" in unsure.reason

    def test_an_outage_does_not_empty_the_queue(self):
        loop = self.started(ramp := Ramp(silent=("ramp-mid",), room_veh=90))
        self.drive(loop, ramp, 15)
        for _ in range(40):
            ramp.batch(700, 700)
        assert ramp.queue_veh > 50
        queues_veh, rates = self.drive(loop, ramp, 20)
        assert rates[0].queue_veh > 35
        assert queues_veh.max() < 1.2 * LIMIT_VEH

    def test_a_repaired_loop_is_learnt_anew(self):
        loop = self.started(ramp := Ramp(0.7))
        ramp.counted = 1
        loop.estimator.trust("ramp-in")
        self.drive(loop, ramp, 3)
        assert loop.estimator.estimate.disturbance.demand_vph[1] == pytest.approx(700, rel=0.08)

    def test_a_restart_changes_nothing(self):
        loop = self.started(ramp := Ramp(0.85))
        self.drive(loop, ramp, 3)
        restarted = restored(plain(loop), ControlLoop(ROAD, loop.settings))
        batch = ramp.batch(700, 240, *jam_readings()[:4])
        assert restarted.step(batch) == loop.step(batch)


def test_a_simulated_ramp_can_have_flaws():
    flaws = {"arrival_miscount_pct": 15, "signal_error_pct": -20, "short_loops_m": 6}
    scenario, _, _ = varied(scenario_of({0: [2000, 900]}, 20, ROAD, noise=0), flaws, 0)
    plant = MacroscopicPlant(scenario, 0)
    seen = [plant.advance(np.array([4400, 300]))[1] for _ in range(9)]
    early, late = ({it.detector: it for it in seen[n].readings} for n in (1, 8))
    assert early["ramp-in"].flow_vph == pytest.approx(1.15 * 900)
    assert early["ramp-in"].queue_veh is None
    assert early["ramp-out"].flow_vph == pytest.approx(240)
    assert late["ramp-mid"].flow_vph == pytest.approx(240)  # the queue has passed it
    assert late["ramp-mid"].occupancy_pct == pytest.approx(11.1, abs=0.1)  # 5 m at 3 m/s


def test_a_real_ramp_is_followed_better_than_by_occupancy_alone():
    if not (table := SHARED / "queues" / "bangerter.csv").exists():
        pytest.skip("the counted queues are not at ../shared/queues")
    assert real_errors_veh(table.with_suffix(".yaml"), table)[0] < 9.2
