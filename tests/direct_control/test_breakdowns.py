"""`hierarchical` in closed loop, on small roads that break down by chance.

Bounds are on means over days. A day has the same arrivals and the same luck under any control.
"""

import math
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import yaml

import rampctl
from benchmarks.random_roads.agency import START, history_csv, network, readings
from benchmarks.random_roads.corridor import Corridor, Link, Ramp
from benchmarks.random_roads.plant import no_control, patience, run
from benchmarks.random_roads.product import controlled_by
from estimation.forecasting.demands import Forecaster

LANE_VPH, DROP, FREE_KMH, JAM_DENSITY = 1700, 0.16, 100, 140
PEAK_VPH = 0.96 * 2 * LANE_VPH
TWO_LANES, THREE_LANES = Link(2, 2, LANE_VPH), Link(2, 3, LANE_VPH)
SWITCHED_ON_S, MINUTES, DAY_COUNT = 900, 60, 3  # the peak begins after 25 minutes
QUICK = {"horizon_min": 15, "iterations": 4, "departure_veh": 40}

MERGE = Corridor(
    number=0,
    links=(TWO_LANES, TWO_LANES),
    ramps=(Ramp(2, 950, 200),),
    exit_shares={},
    stations=(0, 1, 2, 3),
    main_peak_vph=PEAK_VPH - 950,
    peak_min=35,
    free_speed_kmh=FREE_KMH,
    jam_density_veh_km_lane=JAM_DENSITY,
    capacity_drop=DROP,
    ramp_share_of_drop=0,
    shape=20,
    interval_s=60,
    has_speeds=True,
    loop_length_m=6.5,
)
BYPASS = replace(
    MERGE,
    ramps=(*MERGE.ramps, Ramp(2, 300, 0, is_metered=False)),
    main_peak_vph=MERGE.main_peak_vph - 300,
)
LANE_DROP = replace(
    MERGE,
    links=(THREE_LANES, THREE_LANES, TWO_LANES),
    ramps=(Ramp(2, 1100, 200),),
    stations=tuple(range(6)),
    main_peak_vph=PEAK_VPH - 1100,
    capacity_drop=0.18,
)
# The first merge has a lane to spare, so only the second gives a reason to hold its ramp.
DISTANT = replace(
    MERGE,
    links=(THREE_LANES, THREE_LANES, TWO_LANES),
    ramps=(*MERGE.ramps, Ramp(4, 400, 5)),
    stations=tuple(range(6)),
    main_peak_vph=MERGE.main_peak_vph - 400,
)

EMPTY = replace(MERGE, main_peak_vph=800)
# It carries far more than its file says, so only the meter holds traffic back.
STURDY = replace(MERGE, links=(TWO_LANES._replace(capacity_factor=1.5),) * 2)


def network_file(road, folder):
    """A cell model that is about right."""
    model = {
        "equations": "ctm",
        "free_speed_kmh": FREE_KMH,
        "exponent": 2,
        "critical_density_veh_km_lane": LANE_VPH / FREE_KMH * math.exp(1 / 2),
        "jam_density_veh_km_lane": JAM_DENSITY,
        "capacity_drop": DROP,
        "drop_span": 0.1,
    }
    (path := folder / "network.yaml").write_text(yaml.safe_dump(network(road) | {"model": model}))
    return path


def fragile_days(road):
    """One day in six, on which the last bottleneck bears least. Others would seldom test much."""
    first = int(patience(road, range(6))[:, road.is_bottleneck][:, -1].argmin())
    return range(first, first + 6 * DAY_COUNT, 6)


def delay_share(road, folder, days, demand_share=1.0, history=()):
    """The mean delay under `hierarchical`, over that without control."""
    path = network_file(road, folder)

    def delay_veh_h(day):
        control = controlled_by(rampctl.Controller(path, history=history, **QUICK), road)

        def once_on(seen):
            return control(seen) if seen.end_s > SWITCHED_ON_S else None

        return run(road, [day], once_on, demand_share, MINUTES).delay_veh_h[0]

    unmetered_veh_h = run(road, days, no_control, demand_share, MINUTES).delay_veh_h
    return np.mean([delay_veh_h(it) for it in days]) / unmetered_veh_h.mean()


def glimpse(road, folder, day, **given):
    """Ten minutes from the start of the peak: each interval's truth, and the first ramp's rate."""
    controller = rampctl.Controller(network_file(road, folder), **QUICK, **given)
    noise, steps = np.random.default_rng(day), []

    def control(seen):
        if seen.end_s <= 25 * 60:
            return None
        time, read = START + timedelta(seconds=seen.end_s), readings(road, seen, noise)
        rate = controller.step(rampctl.Batch(time, road.interval_s, read)).rates[0]
        steps.append((seen, rate))
        return np.array([[rate.rate_vph]])

    run(road, [day], control, minutes=35)
    return steps


@pytest.fixture
def no_plan(monkeypatch):
    monkeypatch.setattr("direct_control.hierarchical.NO_QUEUE_VEH", math.inf)


@pytest.fixture
def false_peak(monkeypatch):
    """Every forecast has a mainline that nearly fills the merge by itself."""
    honest = Forecaster.forecast

    def forecast(*given):
        found = honest(*given)
        found.disturbance.demand_vph[:, 0] = 3200
        return found

    monkeypatch.setattr(Forecaster, "forecast", forecast)


@pytest.fixture(scope="module")
def heavy_history(tmp_path_factory):
    path = tmp_path_factory.mktemp("history") / "history.csv"
    heavy = replace(MERGE, main_peak_vph=MERGE.main_peak_vph + 500)
    path.write_text(history_csv(heavy, (50, 52), MINUTES))
    return path


def test_it_gains_at_a_merge_with_a_bypass_lane(tmp_path):
    assert delay_share(BYPASS, tmp_path, fragile_days(BYPASS)) < 0.8


def test_it_gains_at_a_lane_drop_past_the_last_ramp(tmp_path):
    assert delay_share(LANE_DROP, tmp_path, fragile_days(LANE_DROP)) < 0.8


def test_it_holds_a_ramp_for_a_distant_bottleneck_whose_own_has_little_room(tmp_path):
    assert delay_share(DISTANT, tmp_path, fragile_days(DISTANT)) < 0.8


def test_a_bypass_lane_counts_towards_what_a_free_merge_is_sent(tmp_path, no_plan):
    ramps = *MERGE.ramps, Ramp(2, 700, 0, is_metered=False)
    road = replace(STURDY, ramps=ramps, main_peak_vph=2500)  # 1.22 times the file's capacity
    steps = [
        glimpse(road, tmp_path, day, merge_capacity_vph_lane=LANE_VPH)[4:]
        for day in range(DAY_COUNT)
    ]
    flow_vph = np.mean([seen.flow_vph[0, -1] for day in steps for seen, _ in day])
    assert 0.95 < flow_vph / (2 * LANE_VPH) < 1.09


def test_it_costs_nothing_on_a_light_day(tmp_path, heavy_history):
    assert delay_share(MERGE, tmp_path, range(DAY_COUNT), 0.75, heavy_history) <= 1.02


@pytest.mark.parametrize("day", range(2))
def test_a_promised_peak_starts_no_meter_on_an_empty_road(tmp_path, heavy_history, day):
    steps = glimpse(EMPTY, tmp_path, day, history=heavy_history)
    assert [rate.metering for _, rate in steps] == [False] * 10


def test_a_forecast_that_insists_starts_no_meter_on_an_empty_road(tmp_path, false_peak):
    steps = glimpse(EMPTY, tmp_path, 0, tracking_gain=0)  # or the feedback would hide it
    assert [rate.metering for _, rate in steps] == [False] * 10


def test_feedback_releases_traffic_that_a_false_peak_would_hold(tmp_path, false_peak):
    def queue_veh(**settings):
        road = replace(STURDY, main_peak_vph=2050)
        days = [glimpse(road, tmp_path, day, **settings) for day in range(2)]
        return np.mean([seen.queue_veh for steps in days for seen, _ in steps])

    assert queue_veh() < 0.8 * queue_veh(tracking_gain=0)
