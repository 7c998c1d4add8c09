"""Each control law on hand-worked numbers, and how strategies are chosen."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from direct_control.catalogue import BUILT_IN
from direct_control.coordinated.metaline import MetalineSettings, linearised, lqi_gains
from direct_control.learned.anfis import Anfis, premise_gradients, train
from direct_control.local.fixed_time import steady_rates_vph
from direct_control.view_builder import ViewBuilder
from direct_control.views import Target
from evaluation.scenarios.scenario import load_network
from evaluation.simulation.closed_loop import simulate
from motorway.errors import InputError
from tests.roads import (
    CORRIDOR,
    MERGE,
    RAMP,
    START,
    SURGE,
    THREE_RAMPS,
    batch_at,
    jam_readings,
    road_of,
    scenario_of,
    view_of,
)

TARGET = Target(ramp_flow_vph=700, density=28, flow_vph=3300, queue_veh=12, density_so_far=35)


def built(name, road=None, **settings):
    kind, road = BUILT_IN[name], road or road_of()
    chosen = kind.Settings(**settings)
    return kind(road, chosen, dict.fromkeys(road.metered.tolist(), chosen))


def planned(**target):
    return {"target": replace(TARGET, **target)}


def upstream(**values):
    return {"upstream": replace(RAMP.upstream, **values)}


# The last rate is 1,000 and the set-point 33. The merge has 36 veh/km/lane, 24% and 3,500 veh/h.
# Upstream there are 25 veh/km/lane and 3,000 veh/h, and the ramp serves 600.
@pytest.mark.parametrize(
    ("name", "settings", "view", "rate_vph"),
    [
        ("none", {}, {}, 1800),
        ("alinea", {}, {}, 1000 + 40 * (33 - 36)),
        ("alinea", {"target_density": 30}, {}, 1000 + 40 * (30 - 36)),
        ("alinea", {"measure": "occupancy"}, {}, 1000 + 70 * (33 * 0.65 - 24)),
        ("alinea", {"measure": "occupancy", "target_occupancy_pct": 26}, {}, 1000 + 70 * 2),
        ("up-alinea", {}, {}, 1000 + 40 * (33 - 25 * 3600 / 3000)),
        ("up-alinea", {}, upstream(lanes=3), 1000 + 40 * (33 - 25 * 1.2 * 3 / 2)),
        ("fl-alinea", {}, {"density": 30}, 1000 + 0.5 * (4000 - 3500)),
        ("fl-alinea", {}, {}, 0),
        ("uf-alinea", {}, {}, 1000 + 0.5 * (4000 - 3600)),
        ("uf-alinea", {}, upstream(occupancy_pct=19.5), 0),
        ("demand-capacity", {}, {}, 4000 - 3000),
        ("demand-capacity", {}, upstream(occupancy_pct=22), 0),
        ("occupancy", {"speed_share": 0.7}, {}, 4000 - 70 * 25 * 2),
        ("hierarchical-paper", {}, planned(), 1000 + 0.5 * (3300 - 3500)),
        ("hierarchical-paper", {}, planned(density=45), 1000 + 40 * (45 - 36)),
        ("hierarchical-paper", {}, planned(density=45, flow_vph=3700), 880),
        ("hierarchical-paper", {}, planned(queue_veh=0), 880),
        ("hierarchical-direct", {}, planned(), 700),
        ("hierarchical", {}, planned(), 700 + 50 * 2 * (35 - 36)),
        ("hierarchical", {}, planned(queue_veh=0), math.inf),
        ("hierarchical", {}, {}, 880),
    ],
)
def test_laws_without_memory(name, settings, view, rate_vph):
    assert built(name, **settings).rate(view_of(**view)).rate_vph == pytest.approx(rate_vph)


def test_pi_alinea():
    law = built("pi-alinea", proportional_gain=100, integral_gain=4)
    rates = [law.rate(view_of(density=it)).rate_vph for it in (30, 32)]
    assert rates == [1000 + 4 * 3, 1000 + 4 * 1 - 100 * 2]


def test_mfac():
    settings = {"mfac_theta": 0.01, "mfac_lambda": 1e-4, "mfac_beta": 1, "mfac_mu": 1e4}
    first, second = built("mfac", mfac_alpha=2, **settings), built("mfac", mfac_order=2, **settings)
    views = view_of(density=36), view_of(density=33.5, last_rate_vph=900)
    # The rate fell by 100 and the density by 2.5: theta = 0.01 + (-100 / 2e4) (-2.5 + 1) = 0.0175.
    gain = 0.0175 / (1e-4 + 0.0175**2)
    assert [first.rate(it).rate_vph for it in views] == pytest.approx(
        [1000 - 2 * 50 * 3, 900 - gain]
    )
    start = (0.0175**2 * 900 + 1e-4 * (0.6 * 900 + 0.4 * 1000)) / (1e-4 + 0.0175**2)
    assert [second.rate(it).rate_vph for it in views] == pytest.approx([850, start - gain / 2])
    assert first.rate(view_of(density=35, last_rate_vph=900)).rate_vph == pytest.approx(
        700
    )  # reset


class TestFfAlinea:
    """Frejo's road: 7 km lead to a bottleneck of 2 lane-km, which holds 30 and carries 4,000."""

    def set_point(self, earlier_vph=(), exit_share=0, **settings):
        road = load_network("frejo")
        law = built("ff-alinea", road, target_density=30, capacity_vph=4000, ff_gain=1, **settings)
        for first_vph in (*earlier_vph, 4700):
            flows_vph = [0, 0, 0, first_vph] + [4000] * 8
            speeds_kmh = [0, 0, 0, 140] + [70] * 8
            places = [
                replace(MERGE, segment=n, flow_vph=flow, speed_kmh=speed, length_km=1, density=0)
                for n, (flow, speed) in enumerate(zip(flows_vph, speeds_kmh, strict=True))
            ]
            ramp = replace(RAMP, merge=places[3], bottleneck=places[10], last_rate_vph=0)
            flows = SimpleNamespace(origin_flow_vph=np.zeros((1, 2)))
            law.observe(
                SimpleNamespace(
                    ramps={1: ramp},
                    places=places,
                    interval_s=60,
                    staying=np.where(np.arange(12) == 9, 1 - exit_share, 1),
                    estimate=SimpleNamespace(interval=SimpleNamespace(flows=flows)),
                )
            )
        return law.rate(ramp).rate_vph

    def test_many_stations(self):
        assert self.set_point() == pytest.approx(30 - 7 / 80 * 100 / 2)

    def test_one_station_over_the_last_three_minutes(self):
        one = {"ff_flow": "one-station", "ff_speed": "one-station"}
        assert self.set_point((9000, 4100, 4400), **one) == pytest.approx(30 - 7 / 140 * 400 / 2)

    def test_the_free_speed(self):
        assert self.set_point(ff_speed="free") == pytest.approx(30 - 7 / 100 * 100 / 2)

    def test_an_exit_before_the_bottleneck(self):
        assert self.set_point(exit_share=0.02) == pytest.approx(30 - 7 / 80 * 18 / 2)
        assert self.set_point(exit_share=0.5) == 30
        assert self.set_point(exit_share=0.5, ff_ramps=False) == self.set_point()


def test_the_narrowest_place_before_the_next_meter_is_the_default_bottleneck():
    narrow = THREE_RAMPS.replace("to: e, length_km: 1, lanes: 3", "to: e, length_km: 1, lanes: 2")
    narrow = narrow.replace(
        "node: d, capacity_vph: 1800, meter: {max_queue_veh: 40}", "node: d, capacity_vph: 1800"
    )
    sites = ViewBuilder(road_of(narrow)).sites
    assert {origin: it.bottleneck for origin, it in sites.items()} == {1: 2, 2: 6}


def test_the_linear_programme_cuts_the_ramp_that_loads_the_bottleneck_most():
    road = road_of(THREE_RAMPS.replace("max_queue_veh: 40", "min_rate_vph: 200"))
    capacity_vph = 3 * 102 * 33.5 * math.exp(-1 / 2.34)
    rates = steady_rates_vph(road, np.array([4000, 1000, 1000, 1000.0]), road.default_shares, 1)
    # A tenth leaves after the first ramp, so the end carries 0.9 (4,000 + 1,000) + 2,000.
    assert np.isinf(rates).all()
    rates = steady_rates_vph(road, np.array([5000, 1000, 1000, 1000.0]), road.default_shares, 1)
    assert np.isinf(rates[1])
    assert np.minimum(rates[2:], 1000).sum() == pytest.approx(capacity_vph - 0.9 * 6000, abs=0.1)


def test_fixed_time_follows_a_stated_table():
    road = road_of(
        CORRIDOR.replace("60}", "60, time_of_day: [{hours: 08:00-08:10, rate_vph: 420}]}")
    )
    loop = ControlLoop(road, Settings(strategy="fixed-time"))
    rates = [loop.step(batch_at(it, *jam_readings())).rates[0].rate_vph for it in (570, 600)]
    assert rates == [420, 1794]


def observed(name, *views, rounds=1, **settings):
    """Three ramps with room for 40, of which the last is the farthest downstream."""
    law = built(name, road_of(THREE_RAMPS), **settings)
    ramps = {n: view_of(origin=n, max_queue_veh=40, **it) for n, it in enumerate(views, 1)}
    for _ in range(rounds):
        law.observe(SimpleNamespace(ramps=ramps, interval_s=30, time=START))
    return [law.rate(it).rate_vph for it in ramps.values()]


FREE = {"density": 23, "queue_veh": 0}  # ALINEA gives 1,400


def test_hero():
    assert observed("hero", FREE, FREE, {"queue_veh": 19}) == [1400, 1400, 880]
    # 30 of the cluster's 80 wait, so the slave holds 15. It builds them in 2 minutes, from 900.
    assert observed("hero", FREE, FREE, {"queue_veh": 30}) == [1400, 900 - 15 * 30, 880]
    helping = {"density": 23, "queue_veh": 18}  # now 54 of 120 wait
    assert observed("hero", FREE, helping, {"queue_veh": 36}) == pytest.approx([360, 900, 880])
    assert observed("hero", FREE, FREE, {"queue_veh": 30, "density": 29})[1] == 1400


def test_helper():
    full = {"density": 60, "queue_veh": 35}  # a level is 90 veh/h
    assert observed("helper", FREE, FREE, full) == [1400, 900 - 90, 240 + 90]
    assert observed("helper", FREE, FREE, full, rounds=3) == [900 - 90, 900 - 180, 240 + 90]
    assert observed("helper", FREE, FREE, full | {"queue_veh": 29})[:2] == [1400, 1400]


def test_swarm():
    # Each merge has 1 lane-km. 20 too many in 2 minutes are 600 veh/h, of which the last ramp can
    # give 600 - 240. Its own SWARM2B rate is lower still. The first has room for 10 in a minute.
    rates = observed("swarm", FREE, FREE, {"density": 53})
    assert rates == pytest.approx([600 + 10 * 60, 600 - 0.85 * (600 - 360), 600 - 20 * 60])
    law = built("swarm")
    for density in range(20, 40):
        forecast = law._forecast(np.array([density]), interval_s=30)
    assert forecast == pytest.approx([39 + 4], abs=0.01)


def test_metalines_gains_solve_a_scalar_case_by_hand():
    # With A = 0 the sum follows y' = y + b u. At q = r / b^2, Riccati gives the golden ratio.
    settings = MetalineSettings(integral_weight=1, rate_weight=1e-4)
    k1, k2 = lqi_gains(np.zeros((1, 1)), np.array([[0.01]]), np.eye(1), np.zeros(1), settings)
    assert (k1.item(), k2.item()) == pytest.approx((0, 100 * 0.618), abs=0.2)


def test_metalines_model_conserves_vehicles_and_its_loop_is_stable():
    road = road_of(THREE_RAMPS)
    a, b = linearised(road, [1, 2, 3], interval_s=road.step_s)
    assert (road.lanes * road.length_km) @ b[:8] == pytest.approx([road.step_s / 3600] * 3)
    outputs = np.eye(16)[road.merge_segment[1:]]
    k1, k2 = lqi_gains(a, b, outputs, np.repeat([1, 0], 8), MetalineSettings())
    closed = np.block(
        [[a - b @ k1, -b @ k2], [outputs @ (a - b @ k1), np.eye(3) - outputs @ b @ k2]]
    )
    assert abs(np.linalg.eigvals(closed)).max() < 1


class TestArmc:
    def test_two_rules_by_hand(self):
        consequents = np.zeros((25, 3))
        consequents[0], consequents[5] = [2, 0, 1], [0, 3, 0]
        centres = np.array([[0, 1, 50, 60, 70], [2, 50, 60, 70, 80.0]])
        model = Anfis(centres, np.ones((2, 5)), consequents)
        near, far = 1, math.exp(-0.5)
        assert model(np.array([[0, 2.0]])) == pytest.approx((near * 1 + far * 6) / (near + far))

    def test_hybrid_learning_finds_a_step_and_its_gradient_is_exact(self):
        inputs = np.random.default_rng(0).random((400, 2))
        outputs = 1 - 0.7 * (inputs[:, 0] > 0.6) + 0.1 * inputs[:, 1]
        model, errors = train(inputs, outputs, epochs=30)
        assert errors[-1] < 0.7 * errors[0]
        nudged = [
            replace(model, widths=model.widths + it * np.eye(2, 5, 2)) for it in (-1e-7, 1e-7)
        ]
        lower, upper = (((it(inputs) - outputs) ** 2).sum() / 2 for it in nudged)
        by_width = premise_gradients(model, inputs, outputs)[1]
        assert (upper - lower) / 2e-7 == pytest.approx(by_width[0, 2] + by_width[1, 3], 1e-3)

    def test_the_bundled_model_meters_only_a_dense_road(self):
        assert built("armc").rate(view_of(density=12)).rate_vph == 1800
        assert built("armc").rate(view_of(density=45)).rate_vph < 900


@pytest.mark.parametrize("name", [it for it in BUILT_IN if it not in ("none", "vsl", "fixed-time")])
def test_every_strategy_meters_a_surge_within_bounds(name):
    scenario = replace(
        scenario_of(SURGE, minutes=14), settings={"horizon_min": 10, "iterations": 5}
    )
    trace = simulate(scenario, name, {}, seed=0)
    # Of 1,700 that arrive. Minnesota's rate is slow to fall, by design.
    assert 240 <= trace.rate_vph[:, 1].min() < (1600 if name == "density-adaptive" else 1500)
    assert trace.queue_veh[:, 1].max() < 66


def test_strategies_and_settings_can_differ_by_ramp():
    stated = "meter: {max_queue_veh: 40, strategy: pi-alinea, settings: {set_point: 0.9}}"
    road = road_of(THREE_RAMPS.replace("meter: {max_queue_veh: 40}", stated, 1))

    def chosen(**settings):
        assignments = Settings.of(settings).assignments(road)
        return {
            n: (it.name, own.set_point) for it in assignments for n, own in it.settings_of.items()
        }

    assert chosen(
        **{"strategy": "hero", "set_point": 1.2, "R3.strategy": "mfac", "R3.set_point": 1}
    ) == {
        1: ("pi-alinea", 0.9),
        2: ("hero", 1.2),
        3: ("mfac", 1),
    }
    assert {it.name for it in Settings(strategy="none").assignments(road)} == {"none"}
    with pytest.raises(InputError, match="no meter 'R4'"):
        chosen(**{"R4.set_point": 1})
    with pytest.raises(InputError, match=r"origins\[R1\].meter.settings.setpoint: .* 'set_point'"):
        Settings().assignments(road_of(THREE_RAMPS.replace("40}", "40, settings: {setpoint: 1}}")))
