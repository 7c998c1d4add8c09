"""The strategies that agencies run, on hand-worked numbers and on any road."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from direct_control.coordinated.moving_average import MovingAverage
from direct_control.coordinated.stratified_zone import releases, shared_vph
from direct_control.coordinated.zones import Zone, counted_vph, nested_zones
from direct_control.local.fuzzy import FuzzySettings, Inputs, inferred
from evaluation.plants.macroscopic import MacroscopicPlant
from motorway.runtime.stored_state import plain, restored
from tests.direct_control.test_strategies import built
from tests.roads import MERGE, RAMP, START, THREE_RAMPS, random_roads, road_of, scenario_of

NAMES = "ad-alinea fuzzy bottleneck zone stratified-zone density-adaptive linked sperry compass"
ROAD = road_of(THREE_RAMPS)  # R1, R2 and R3 join the segments 2, 4 and 6, a kilometre apart
BUSY = replace(
    MERGE, density=28, occupancy_pct=18, flow_vph=3000
)  # critical at 30, with a capacity of 4,000
LIGHT = {"density": 5, "occupancy_pct": 3, "flow_vph": 1000, "speed_kmh": 100}
OPEN = math.inf


def traffic_of(places=None, ramps=None, road=ROAD, usual=None, interval_s=30, **everywhere):
    """By default each ramp has 900 veh/h arriving, 600 served, a rate of 1,000, and 10 waiting."""
    own = [
        replace(BUSY, segment=n, **everywhere | (places or {}).get(n, {}))
        for n in range(road.segment_count)
    ]
    views = {}
    for n in road.metered.tolist():
        merge = own[road.merge_segment[n]]
        seen = dict.fromkeys(("merge", "bottleneck", "watched"), merge)
        seen |= {"upstream": own[merge.segment - 1], "interval_s": interval_s, "max_queue_veh": 40}
        views[n] = replace(RAMP, origin=n, **seen | (ramps or {}).get(n, {}))
    return SimpleNamespace(
        places=own, ramps=views, interval_s=interval_s, time=START, usual=lambda _: usual
    )


def wishes(law, traffic):
    law.observe(traffic)
    return [law.rate(it) for it in traffic.ramps.values()]


def rates(name, *intervals, road=ROAD, **chosen):
    """After the last of those intervals."""
    law = built(name, road, **chosen)
    return pytest.approx([it.rate_vph for it in [wishes(law, it) for it in intervals][-1]], abs=0.1)


def each(**values):
    return dict.fromkeys((1, 2, 3), values)


class TestAdAlinea:
    def set_point(self, *samples):
        law = built("ad-alinea", target_density=30, alinea_gain=1)
        for density, flow_vph in samples:
            place = replace(MERGE, density=density, flow_vph=flow_vph)
            rate_vph = law.rate(replace(RAMP, watched=place)).rate_vph
        return pytest.approx(rate_vph - 1000 + density)

    def test_it_follows_the_slope(self):
        # 2 veh/km/lane are 1.3 points. A fifth of 300 / 1.3 is over 40; of -100 / 1.3 under -10.
        assert self.set_point((30, 3500), (32, 4100)) == 30 + 1 / 0.65
        assert self.set_point((30, 3500), (32, 3900)) == 30
        assert self.set_point((30, 3500), (32, 3300)) == 30 - 1 / 0.65

    def test_it_steps_down_after_ten_busy_minutes_and_by_30_percent_at_most(self):
        assert self.set_point(*[(30, 3500)] * 19) == 30
        assert self.set_point(*[(30, 3500)] * 20) == 30 - 1 / 0.65
        assert self.set_point(*[(5, 900)] * 200) == 30
        assert self.set_point(*[(60, 3000)] * 200) == 21


class TestFuzzy:
    def test_freevals_worked_value(self):
        """13% lie halfway from 8 to 18, and 45 mph from 30 to 60."""
        share, _ = inferred(Inputs(0.5, 0.5, 0, 1, 0, 0), FuzzySettings())
        assert 60 * (12.125 + share * (20.875 - 12.125)) == pytest.approx(990)

    def test_four_rules_at_once(self):
        # Very dense 2.5 x 0.5, slow 1, a jam ahead 4 x 0.5, and the queue 2 x 0.5. Areas are equal.
        share = (1.25 * 0.1 + 1 * 0.3 + 2 * 0.1 + 1 * 0.9) / 5.25
        found = inferred(Inputs(0.85, 0.3, 0.5, 0.25, 0.5, 0), FuzzySettings())
        assert found == (pytest.approx(share), "a jam lies ahead")

    def test_the_limits_come_from_the_road(self):
        moderate = {5: {"density": 33, "speed_kmh": 75}}
        full = traffic_of(moderate, {3: {"queue_veh": 40}}, density=10, speed_kmh=100)
        # The medium class has an area of 0.1, and the two queue rules one of (2 + 4) x 0.15.
        assert wishes(built("fuzzy", ROAD), full)[2].rate_vph == pytest.approx(240 + 0.86 * 1560)


def test_bottleneck():
    # The weights are 0.513, 0.717 and 1. Locally there is room for 4,000 - 3,000.
    gaining = {"density": 40, "gaining_vph": 600}
    assert rates("bottleneck", traffic_of({6: gaining})) == [600 - 138.1, 600 - 192.8, 600 - 269.1]
    assert rates("bottleneck", traffic_of({6: {"gaining_vph": 600}})) == [1000] * 3
    assert rates("bottleneck", traffic_of({6: gaining | {"gaining_vph": -1}})) == [1000] * 3
    # R1 alone feeds segment 2, and the larger of its two cuts applies.
    both = traffic_of({6: gaining, 2: gaining | {"gaining_vph": 200}})
    assert rates("bottleneck", both) == [400, 600 - 192.8, 600 - 269.1]


class TestZone:
    """The whole zone has a target of 2,700, and room for 4,000 - its outflow + 1,800."""

    @pytest.mark.parametrize(
        ("end", "expected"),
        [
            ({"flow_vph": 4200}, [0.5 * 900] * 3),  # 1,600 is under 0.6 of the target
            ({"flow_vph": 3600}, [0.9 * 900] * 3),
            ({"flow_vph": 3600, "gaining_vph": 100}, [0.7 * 900] * 3),
            ({"flow_vph": 2000}, [1.3 * 900, 1.3 * 900, OPEN]),  # R1 and R2 share 2,200
            ({"flow_vph": 2000, "density": 43}, [0.7 * 900] * 3),  # as 23.5% is to 18
        ],
    )
    def test_levels(self, end, expected):
        assert rates("zone", traffic_of({6: end})) == expected

    def test_a_thin_road_has_spare_room(self):
        # (25.9 - 20) x 50 km/h x 2 lanes add 595 to the 1,600.
        assert rates("zone", traffic_of({6: {"flow_vph": 4200}}, density=20)) == [810] * 3

    def test_targets_are_the_usual_flows_and_a_motorway_is_cut_less(self):
        road = road_of(THREE_RAMPS.replace("d, capacity_vph: 1800", "d, capacity_vph: 3600"))
        traffic = traffic_of({6: {"flow_vph": 5000}}, usual=np.array([0, 400, 600, 2000.0]))
        assert rates("zone", traffic, road=road) == [200, 300, 1500]


class TestStratifiedZone:
    def test_nested_zones_share_their_room(self):
        # R3 has room for 400, with R2 for 1,000, and with both others for 1,600.
        assert rates("stratified-zone", traffic_of({6: {"flow_vph": 4200}})) == [600, 600, 400]

    def test_the_least_rate(self):
        # 172.3 vehicles a mile on 304 - 30.5 m are 29.3, in 240 s. A queue is 60% likely.
        least = 0.6 * 439.2
        tight = {6: {"flow_vph": 4500}}
        assert rates("stratified-zone", traffic_of(tight)) == [600, 700 - least, least]
        spilling = traffic_of(tight, {3: {"queue_veh": 38}})
        assert rates("stratified-zone", spilling, spilling) == [least, least, 900 + 2 * 150]

    def test_zones_across_a_jams_head_are_left_out(self):
        """R1 and R2 still share 2,200."""
        traffic = traffic_of({5: {"density": 70}, 6: {"flow_vph": 4200}})
        assert rates("stratified-zone", traffic) == [1100, 1100, 900]  # R3 gets its demand

    def test_sharing_within_bounds(self):
        demand_vph, least_vph = [300, 600, 900], [240] * 3
        capped = shared_vph(1800, demand_vph, least_vph, [1700, 1700, 600])
        assert capped == pytest.approx([400, 800, 600])
        assert shared_vph(990, demand_vph, least_vph, [1700] * 3) == pytest.approx([240, 300, 450])
        assert shared_vph(1, demand_vph, least_vph, [1700] * 3) == pytest.approx(least_vph)

    def test_room_that_a_later_zone_frees_is_used(self):
        rooms = [(Zone("", [], [1, 2]), 1000), (Zone("", [], [2, 3]), 500)]
        held = releases(rooms, *(dict.fromkeys((1, 2, 3), it) for it in (900, 100, 1700)))
        assert [held[it][0] for it in (1, 2, 3)] == pytest.approx([750, 250, 250])


class TestDensityAdaptive:
    """The set-point is 27, and the rate stays from 675 to 1,125."""

    DENSE = traffic_of(ramps=each(served_vph=1000), density=40.5)

    def test_it_starts_from_the_passage_flow_and_then_follows_the_density(self):
        assert rates("density-adaptive", traffic_of(density=26)) == [OPEN] * 3
        assert rates("density-adaptive", self.DENSE) == [1000 - 325 * 16.65 / 146.7] * 3
        thin = traffic_of(density=0.6 * 27)
        assert rates("density-adaptive", self.DENSE, thin, thin) == [1125 - 125 * 0.6] * 3

    def test_a_minute_counts_as_two_steps(self):
        slow = traffic_of(ramps=each(served_vph=1000), density=40.5, interval_s=60)
        assert rates("density-adaptive", slow) == [675 + 325 * (1 - 16.65 / 146.7) ** 2] * 3

    def test_the_densest_stretch_counts(self):
        # From just before each merge to the jam, the mean densities are 26.7, 30 and 40.
        assert rates("density-adaptive", traffic_of({6: {"density": 60}}, density=20)) == [
            OPEN,
            675,
            675,
        ]

    def test_the_least_rates(self):
        # Storage: 900 + 10 too many in 180 s. Wait: 20 - 12.5 came over 150 s ago, with 30 to go.
        ramps = {2: {"queue_veh": 40}, 3: {"queue_veh": 20, "demand_vph": 300}}
        assert rates("density-adaptive", traffic_of(ramps=ramps, density=40)) == [675, 1100, 900]

    def test_it_flushes_and_stops(self):
        free = traffic_of(ramps={3: {"queue_veh": 0}}, density=5)
        assert rates("density-adaptive", self.DENSE, free, free) == [1350, 1350, OPEN]


def test_linked():
    # Levels are 106.7 apart, from 200. There is room for 3,800 - 3,000, but at R3 only for 350.
    tight, calm = traffic_of({5: {"flow_vph": 3450}}, density=25), traffic_of(density=25)
    assert rates("linked", tight) == [733.3, 306.7, 306.7]
    assert rates("linked", tight, tight) == [306.7] * 3
    assert rates("linked", tight, tight, calm) == [733.3] * 3
    # 30 lies three quarters of the way from 21 to 33, which gives 600.
    assert rates("linked", traffic_of(density=30)) == [520] * 3


def test_sperry():
    tight, light = {6: {"flow_vph": 4200}}, {1: {"demand_vph": 600}}  # room for 1,600 of 2,400
    assert rates("sperry", traffic_of(tight, light)) == [400, 600, 600]
    spilling = traffic_of(tight, light | {3: {"queue_veh": 38}})
    assert rates("sperry", spilling) == [0.32 * 600, 0.32 * 900, 1000 + 120]
    # A jam stands before R3, whose minimum of 240 leaves the others 1,360.
    assert rates("sperry", traffic_of(tight | {5: {"occupancy_pct": 30}}, light)) == [544, 816, 0]


def test_compass():
    # Levels are 100 apart, from 200 at a density of 33 or a flow of 4,400, to 1,800 at 21 or 2,800.
    places = {1: {"density": 25}, 3: {"flow_vph": 3600}, 7: {"density": 30}}
    assert rates("compass", traffic_of(places, density=20)) == [1200, 1000, 600]
    spilling = traffic_of(places, {3: {"queue_veh": 38}}, density=20)
    assert rates("compass", spilling) == [1200, 1000, 1000 + 100]
    table = "40, time_of_day: [{hours: 06:00-09:00, rate_vph: 420}]}"
    road = road_of(THREE_RAMPS.replace("40}", table, 1))
    assert rates("compass", traffic_of(places, density=20), road=road) == [400, 1000, 600]


def test_a_mean_covers_its_span_whatever_the_intervals():
    recent = MovingAverage(60)
    for value, interval_s in ((1000, 300), (10, 20), (40, 20), (70, 30)):
        recent.add([value], interval_s)
    assert (recent.mean(), recent.mean(40)) == ([(2100 + 800 + 100) / 60], [(2100 + 400) / 40])


def test_zones_end_at_a_stated_bottleneck_too_and_never_lap_a_ring():
    def segments(text, reach_km):
        return [
            [it.segments for it in own] for own in nested_zones(road_of(text), [1, 3], reach_km)
        ]

    stated = THREE_RAMPS.replace("40}}\nexits", "40, bottleneck: {link: D, at_km: 0.9}}}\nexits")
    assert segments(stated, 1) == [[[2]], [[6]], [[6, 7]]]
    ring = THREE_RAMPS.replace("to: e", "to: a").replace("node: e", "node: a")
    assert segments(ring, 50) == [[[2], [6, 7, 0, 1, 2]], [[6], [2, 3, 4, 5, 6]]]


def test_a_zones_room_is_its_capacity_less_the_others_traffic():
    """While the road still fills, so that the outflow alone would mislead."""
    plant = MacroscopicPlant(scenario_of({0: [3000, 500, 600, 700]}, 2, ROAD, noise=0), seed=0)
    loop = ControlLoop(ROAD, Settings(strategy="none"))
    while not plant.is_finished:
        loop.step(plant.advance(loop.rates_vph(), (), loop.speed_limits_kmh())[1])
    traffic = loop.meters.traffic
    zone, flows = nested_zones(ROAD, [1, 3], 5)[-1][-1], traffic.estimate.interval.mean_flows
    others_vph = flows.flow_vph[1] + flows.origin_flow_vph[2] - flows.exit_flow_vph[0]
    room_vph = zone.room_vph(traffic, counted_vph(traffic, [1, 3]), 1)
    assert room_vph == pytest.approx(traffic.places[6].capacity_vph - others_vph)


@pytest.mark.parametrize("name", NAMES.split())
def test_light_traffic_is_not_held_back(name):
    ramps = each(demand_vph=300, served_vph=300, queue_veh=0, last_rate_vph=1800)
    light = traffic_of(ramps=ramps, **LIGHT)
    assert all(it.rate_vph >= 1800 for it in wishes(built(name, ROAD), light))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(random_roads(), st.integers(0, 1000))
def test_on_any_road_each_gives_rates_and_goes_on_exactly_after_a_restart(road, seed):
    random = np.random.default_rng(seed)

    def drawn(count, **most):
        """A fifth of the values are zero."""
        return {
            n: {key: it * max(random.uniform(-0.25, 1), 0) for key, it in most.items()}
            for n in range(count)
        }

    intervals = [
        traffic_of(
            drawn(road.segment_count, density=60, flow_vph=5000, speed_kmh=100, gaining_vph=500),
            drawn(len(road.origin_ids), demand_vph=2000, served_vph=2000, queue_veh=50),
            road,
            interval_s=it,
        )
        for it in (20, 300, 30, 20, 60)
    ]
    for name in NAMES.split():
        law = built(name, road)
        for traffic in intervals:
            restarted = restored(plain(law), built(name, road))
            found = wishes(law, traffic)
            assert found == wishes(restarted, traffic)
            assert not any(math.isnan(it.rate_vph) or "nan" in it.reason.split() for it in found)
