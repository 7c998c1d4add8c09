"""Loops without speeds, probe speeds, and queues between two stations."""

import numpy as np
import pytest

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from estimation.health.value_checks import screen
from motorway.layout.detectors import Detectors, SpeedBias
from motorway.readings import Reading
from tests.roads import batch_at, cells, road_of

PLAIN = """\
name: plain
model: {free_speed_kmh: 100, critical_density_veh_km_lane: 27, exponent: 4,
        jam_density_veh_km_lane: 130}
links: [{id: A, from: a, to: b, length_km: 6, lanes: 2, segments: 12}]
origins: [{id: main, node: a, lanes: 2, capacity_vph: 4400}]
exits: [{id: end, node: b}]
detectors:
  - {id: S1, link: A, at_km: 0.7}
  - {id: S2, link: A, at_km: 5.2}
"""
PROBED = PLAIN + "  - {id: P, link: A, at_km: 2, to_link: A, to_km: 3.5}\n"
OVER_S1 = PLAIN + "  - {id: P, link: A, at_km: 0.2, to_link: A, to_km: 1.2}\n"


def after(road, minutes, readings_at):
    return stepped(ControlLoop(road, Settings(strategy="none")), 1, minutes, readings_at)


def stepped(loop, first_min, last_min, readings_at):
    for minute in range(first_min, last_min + 1):
        loop.step(batch_at(60 * minute, *readings_at(minute), interval_s=60))
    return loop


def single(name, flow_vph, speed_kmh, length_m=6.5, minute=0):
    return Reading(
        name, flow_vph, None, flow_vph / 2 / speed_kmh * length_m / 10 + minute % 2 / 1e3
    )


@pytest.mark.parametrize(
    ("readings", "speed_kmh"),
    [
        ([Reading("S1", 3000, None, 19.5)], 50),  # 1,500 a lane at 30 veh/km
        ([Reading("S1", 3000, 80, 19.5)], 80),
        ([Reading("S1", 240, None, 0.5)], np.nan),  # two vehicles show nothing
        ([Reading("S1", 240, None, 65)], 1.2),  # unless they stand on it
        ([Reading("S1", 1500, None, 19.5, lane=1), Reading("S1", 900, lane=2)], 50),
    ],
)
def test_a_single_loops_speed_is_its_flow_over_its_density(readings, speed_kmh):
    found = screen(batch_at(30, *readings), Detectors(road_of(PLAIN)))
    assert found.speed_kmh[0] == pytest.approx(speed_kmh, nan_ok=True)


def test_a_long_single_loop_is_learnt_in_light_traffic_and_then_reads_a_jam_rightly():
    def readings_at(minute):
        flow_vph, speed_kmh = (2400, 100) if minute <= 90 else (3000, 40)
        return [
            single("S1", flow_vph, speed_kmh, 8, minute),
            single("S2", flow_vph, speed_kmh, 6.5, minute),
        ]

    loop = after(cells(PLAIN), 110, readings_at)
    assert loop.measurements.speed_kmh == pytest.approx([40, 40], rel=0.05)  # and not 32.5
    assert loop.estimator.estimate.speed_kmh[1] == pytest.approx(40, rel=0.1)


def test_traffic_that_is_leaving_a_jam_is_not_taken_to_run_freely():
    road = cells(PLAIN.replace("at_km: 5.2", "at_km: 1.7"))
    loop = after(
        road, 60, lambda it: [single("S1", 2600, 25, minute=it), single("S2", 2600, 70, minute=it)]
    )
    assert loop.measurements.speed_kmh[1] == pytest.approx(70, rel=0.01)


def test_probes_show_a_single_loops_length_in_a_jam():
    def readings_at(minute):
        own = [single("S1", 3000, 40, 8.5, minute), single("S2", 3000, 40, 6.5, minute)]
        return [*own, Reading("P", travel_time_s=90, samples=3)]

    assert after(cells(OVER_S1), 30, readings_at).measurements.speed_kmh[0] == pytest.approx(
        40, rel=0.04
    )


@pytest.mark.parametrize("road_from", [cells, road_of], ids=["cells", "metanet"])
def test_a_slow_section_between_free_stations_is_a_jam_until_it_is_fast_again(road_from):
    def readings_at(minute):
        stations = [Reading(it, 3400, 100, 11 + minute % 2 / 10) for it in ("S1", "S2")]
        return [*stations, Reading("P", speed_kmh=35 if minute <= 15 else 100, samples=10)]

    loop = ControlLoop(road_from(PROBED), Settings(strategy="none"))
    for minutes, least_kmh, most_kmh in (((1, 15), 25, 65), ((16, 22), 85, 110)):
        stepped(loop, *minutes, readings_at)
        run, sections = loop.estimator.estimate.interval, loop.estimator.detectors.sections
        assert least_kmh < sections.speed_kmh(run.mean_flows.speed_kmh)[0] < most_kmh


def counting(in_vph, out_vph):
    def readings_at(minute):
        flows_vph = {"S1": in_vph(minute), "S2": out_vph(minute)}
        return [
            Reading(name, it, 100, it / 307.7 + minute % 2 / 1e3) for name, it in flows_vph.items()
        ]

    return readings_at


def extra_veh(loop):
    """Between the stations, beyond the 16.5 veh/km/lane of 3,300 veh/h."""
    return float(np.sum(loop.estimator.estimate.state.density[2:10] - 16.5))


@pytest.mark.parametrize("road_from", [cells, road_of], ids=["cells", "metanet"])
def test_vehicles_that_enter_a_gap_and_do_not_leave_it_are_a_queue_there(road_from):
    """600 veh/h too many for 15 minutes are 150 vehicles, which then stay."""
    readings_at = counting(lambda minute: 3900 if 10 < minute <= 25 else 3300, lambda _: 3300)
    loop = after(road_from(PLAIN), 45, readings_at)
    if road_from is cells:  # METANET lets some of them out again within each interval
        assert extra_veh(loop) == pytest.approx(150, rel=0.25)
    assert loop.estimator.estimate.speed_kmh[2:10].min() < 50


def test_a_queue_that_grows_slowly_is_not_learnt_as_a_miscount():
    readings_at = counting(lambda minute: 3300 + 270 * (minute > 10), lambda _: 3300)
    assert after(cells(PLAIN), 50, readings_at).estimator.estimate.speed_kmh.min() < 50


def test_a_queue_has_gone_once_less_comes_out():
    readings_at = counting(
        lambda it: 3900 if 10 < it <= 25 else 3300 - 600 * (it > 35),
        lambda it: 3300 - 600 * (it > 35),
    )
    assert after(cells(PLAIN), 50, readings_at).estimator.estimate.speed_kmh.min() > 85


def test_a_station_that_always_counts_low_makes_no_queue():
    def flow_vph(minute):
        return 1500 if minute < 120 else 3600

    loop = after(cells(PLAIN), 160, counting(flow_vph, lambda it: 0.92 * flow_vph(it)))
    assert loop.estimator.estimate.speed_kmh.min() > 85


def test_a_jam_factor_holds_at_a_quarter_of_the_free_speed_and_fades_towards_that():
    bias, true_kmh = (
        SpeedBias(np.array(1.1), np.array(1.44), np.array(100)),
        np.array([25, 50, 120.0]),
    )
    assert bias.read_kmh(true_kmh) == pytest.approx(1.1 * np.array([25 * 1.44, 50 * 1.2, 120]))
    assert bias.true_kmh(bias.read_kmh(true_kmh)) == pytest.approx(true_kmh)
