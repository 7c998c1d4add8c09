"""What happens on a road is no fault of its detectors, and their faults are no event."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from estimation.flow_balance import FlowBalance
from estimation.health.verdicts import DetectorHealth
from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.scenarios.scenario import TimedIncident
from motorway.layout.detectors import Detectors
from motorway.physics.equations import model_of
from motorway.physics.incidents import Incident
from motorway.readings import Reading
from tests.roads import LONG, THREE_RAMPS, batch_at, cells, road_of, scenario_of

MAIN_VPH = {"S0": 2500, "SA": 2500, "SB": 2000, "SC": 2600, "SE": 2600, "SD": 2600}
RAMPS_VPH = {"ramp-in": 600, "ramp-out": 600, "off-out": 500}


def checked(readings_at, minutes, text=LONG):
    """All the faults that were ever found, and the last batch as the filter would get it."""
    detectors = Detectors(road := road_of(text))
    health = DetectorHealth(road, detectors, FlowBalance(model_of(road), detectors))
    for minute in range(1, minutes + 1):
        raw, usable = health.check(batch_at(60 * minute, *readings_at(minute), interval_s=60))
    usable.occupancy_pct[:] = raw.occupancy_pct + 0 * usable.occupancy_pct  # with no length learnt
    values = dict(zip(detectors.ids, usable.values().T, strict=True))
    return {(it.fault.detector, it.fault.lane) for it in health.records()}, values, raw.warnings


def flowing(minute, flows_vph):
    return [Reading(name, it, 90, it / 277 + minute % 2 / 10) for name, it in flows_vph.items()]


def with_lanes(minute, *lanes):
    """Station SE reports these flows and occupancies by lane."""
    others = {name: it for name, it in (MAIN_VPH | RAMPS_VPH).items() if name != "SE"}
    own = [
        Reading("SE", flow_vph, 90 if flow_vph else None, pct - minute % 2 * pct / 1e4, lane=lane)
        for lane, (flow_vph, pct) in enumerate(lanes, 1)
    ]
    return [*flowing(minute, others), *own]


@pytest.mark.parametrize("occupancy_pct", [0, 100], ids=["unused", "standing"])
def test_a_lane_without_traffic_is_not_filled_in(occupancy_pct):
    lanes = (1300, 9), (1300, 9), (0, occupancy_pct)
    faults, values, _ = checked(lambda it: with_lanes(it, *lanes), 250)
    assert not faults
    assert values["SE"][:3] == pytest.approx([2600, 90, 9], rel=0.01)


@pytest.mark.parametrize(("occupancy_pct", "minutes"), [(0, 14), (100, 4)])
def test_a_lane_whose_vehicles_turn_up_elsewhere_is_dead(occupancy_pct, minutes):
    faults, values, _ = checked(lambda it: with_lanes(it, (1300, 9), (0, occupancy_pct)), minutes)
    assert faults == {("SE", 2)}
    assert values["SE"][0] == 2600


def test_a_marked_lane_counts_but_stands_for_no_other():
    text = LONG.replace("{id: SE,", "{id: SE, hov_lanes: [3],")
    dead = (1200, 20), (None, 20), (200, 1)
    _, values, _ = checked(lambda it: with_lanes(it, *dead), 2, text)
    assert values["SE"][[0, 2]] == pytest.approx([2 * 1200 + 200, 20], rel=0.01)


def test_a_closed_ramp_is_sound_but_a_ramp_that_only_seems_closed_is_not():
    silent = RAMPS_VPH | {"ramp-in": 0, "ramp-out": 0}
    closed = MAIN_VPH | dict.fromkeys(("SC", "SE", "SD"), 2000)
    assert not checked(lambda it: flowing(it, closed | silent), 120)[0]
    assert checked(lambda it: flowing(it, MAIN_VPH | silent), 60)[0] == {
        ("ramp-in", None),
        ("ramp-out", None),
    }


@pytest.mark.parametrize(
    "counted_vph",
    [
        {"R1": 1100, "R2": 300, "R3": 500},  # the first two are swapped
        {"R1": 300, "R2": 1100, "R3": 1400},  # the last counts some other lane
    ],
)
def test_wrong_ramp_counts_get_no_station_blamed(counted_vph):
    text = THREE_RAMPS.replace("exits: [{id: off, node: c, share: 0.1}, ", "exits: [")
    text = text[: text.index("detectors:")] + "detectors:\n"
    text += "".join(f"  - {{id: S{it}, link: {it}, at_km: 0.5}}\n" for it in "ABCD")
    text += "".join(f"  - {{id: {it}, origin: {it}, role: passage}}\n" for it in counted_vph)
    stations_vph = {"SA": 2000, "SB": 2300, "SC": 3400, "SD": 3900}
    faults, _, warnings = checked(lambda it: flowing(it, stations_vph | counted_vph), 60, text)
    assert not faults
    assert "swapped or miswired" in warnings[-1]


def test_what_the_file_distrusts_is_set_aside_until_it_is_repaired():
    road = road_of(LONG.replace("{id: SE,", "{id: SE, distrusted: [flow_vph],"))
    loop = ControlLoop(road, Settings(strategy="none"))
    readings = [
        reading._replace(flow_vph=700) if reading.detector == "SE" else reading
        for reading in flowing(0, MAIN_VPH | RAMPS_VPH)
    ]
    warnings = loop.step(batch_at(30, *readings)).warnings
    assert warnings == ("SE: the network file distrusts it, so flow_vph is set aside",)
    assert loop.estimator.estimate.interval.flows.flow_vph[-1, 5] == pytest.approx(2600, rel=0.1)
    loop.estimator.trust("SE")
    assert not loop.step(batch_at(60, *flowing(0, MAIN_VPH | RAMPS_VPH))).warnings


def driven(scenario, tamper=lambda reading: reading, after_step=lambda minute, loop: None):
    """By minute, the faults and the incidents that the default model has found."""
    plant, found = MacroscopicPlant(replace(scenario, plant="ctm"), seed=1), {}
    loop = ControlLoop(road_of(LONG), Settings(strategy="none"))
    while not plant.is_finished:
        _, batch = plant.advance(scenario.road.origin_capacity_vph)
        loop.step(replace(batch, readings=tuple(map(tamper, batch.readings))))
        found[plant.time_s / 60] = loop.estimator.health.faults, loop.estimator.incidents.found
        after_step(plant.time_s / 60, loop)
    return found, loop


def blocked(severity, minutes, end_min, demands_vph=(3000, 600)):
    """Between SE and SD, from minute 10."""
    incident = TimedIncident(Incident(5, severity), 600, np.inf, 60 * end_min)
    scenario = scenario_of({0: demands_vph}, minutes, cells(LONG), interval_s=60)
    return replace(scenario, incidents=(incident,))


def test_a_full_closure_is_an_incident_and_no_fault():
    def as_a_loop(reading):
        is_standing = reading.speed_kmh is not None and reading.flow_vph < 30
        covered_pct = 100 * (is_standing and reading.occupancy_pct > 50)
        return Reading(reading.detector, 0, None, covered_pct) if is_standing else reading

    found, loop = driven(blocked(1, 50, 60), as_a_loop)
    assert not any(faults for faults, _ in found.values())
    assert found[14][1]
    ((segment, severity),) = [(it.incident.segment, it.incident.severity) for it in found[50][1]]
    assert (segment, severity) == (5, pytest.approx(1, abs=0.02))
    assert loop.estimator.estimate.speed_kmh[:6].max() < 10


@pytest.mark.parametrize("interval_s", [30, 300])
@pytest.mark.parametrize("has_speeds", [True, False])
def test_a_queue_that_starts_to_move_gets_no_loop_blamed(interval_s, has_speeds):
    scenario = replace(blocked(1, 55, 35), plant="ctm", interval_s=interval_s)
    plant, detectors = MacroscopicPlant(scenario, seed=1), Detectors(road := scenario.road)
    health, is_tried = (
        DetectorHealth(road, detectors, FlowBalance(model_of(road), detectors)),
        False,
    )
    while not plant.is_finished:
        _, batch = plant.advance(road.origin_capacity_vph)
        readings = [
            reading._replace(
                flow_vph=reading.flow_vph * (reading.flow_vph > 30), speed_kmh=speed_kmh
            )
            for reading in batch.readings
            for speed_kmh in [reading.speed_kmh if has_speeds else None]
        ]
        is_tried |= any(it.occupancy_pct == 100 and it.flow_vph > 500 for it in readings)
        health.check(replace(batch, readings=tuple(readings)))
    assert is_tried
    assert not health.records()


def single_loops(minute, *lanes, around_pct=9):
    """As `with_lanes`, but with no speeds. The other stations read `around_pct`."""
    return [
        reading._replace(speed_kmh=None, occupancy_pct=around_pct + minute % 2 / 10)
        if reading.detector in MAIN_VPH and reading.detector != "SE"
        else reading._replace(speed_kmh=None)
        for reading in with_lanes(minute, *lanes)
    ]


@pytest.mark.parametrize(
    ("readings", "stands_min", "found_min"),
    [(with_lanes, 0, 2), (single_loops, 0, 2), (with_lanes, 5, 5 + 2), (single_loops, 5, 5 + 12)],
)
def test_a_loop_that_stays_covered_in_free_traffic_is_locked_on(readings, stands_min, found_min):
    def readings_at(minute):
        if minute > stands_min:
            return readings(minute, (1300, 9), (1300, 100))
        return readings(minute, (2600, 12), (0, 100))

    assert not checked(readings_at, found_min - 1)[0]
    assert checked(readings_at, found_min)[0] == {("SE", 2)}


@pytest.mark.parametrize(
    ("low_pct", "beside_pct", "around_pct", "blamed"),
    [(9, 9, 9, {("SE", 2)}), (30, 9, 9, set()), (9, 30, 9, set()), (9, 9, 30, set())],
    ids=["free traffic", "its own lane is dense", "the next lane is", "the next stations are"],
)
def test_a_single_loop_may_jump_only_in_a_jam(low_pct, beside_pct, around_pct, blamed):
    def readings_at(minute):
        lanes = (1300, beside_pct), (1300, low_pct + 40 * (minute % 2))
        return single_loops(minute, *lanes, around_pct=around_pct)

    assert checked(readings_at, 15)[0] == blamed


@pytest.mark.parametrize(
    ("lane", "sound_min", "found_min"),
    [((0, 100), 5, 8), ((0, 0), 9, 12), ((1300, 100), 25, 32)],
    ids=["standing", "empty", "creeping"],
)
def test_a_jam_excuses_a_stuck_single_loop_only_for_a_while(lane, sound_min, found_min):
    def readings_at(minute):
        return single_loops(minute, (1300, 30), lane, around_pct=30)

    assert not checked(readings_at, sound_min)[0]
    assert checked(readings_at, found_min)[0] == {("SE", 2)}


def test_single_loops_in_a_jam_are_no_proof_that_a_covered_station_is_dead():
    """In a jam, the road between them can hold or give off the 217 vehicles that they count."""

    def readings_at(minute, around_pct):
        return single_loops(minute, (0, 100), (0, 100), around_pct=around_pct)

    assert not checked(lambda it: readings_at(it, 30), 5)[0]
    assert checked(lambda it: readings_at(it, 9), 5)[0] == {("SE", None)}


def test_a_blocked_lane_is_found_planned_for_and_forgotten():
    limits_vph = []

    def forecast(minute, loop):
        if minute == 18:
            limits_vph.extend(loop.forecast(loop.estimator.estimate).disturbance.flow_limit_vph)

    found, _ = driven(blocked(0.5, 45, 22), after_step=forecast)
    assert not found[10][1]
    assert [(it.after, it.before) for it in found[15][1]] == [("SE", "SD")]
    assert found[20][1][0].incident.severity == pytest.approx(0.5, abs=0.08)
    assert not found[27][1]
    assert {incident.id for _, incidents in found.values() for incident in incidents} == {1}
    assert limits_vph[0][5] == pytest.approx(2230, rel=0.12)


def test_a_reported_incident_raises_no_alarm():
    scenario = blocked(0.5, 18, 22)
    plant = MacroscopicPlant(scenario, seed=1)
    loop = ControlLoop(scenario.road, Settings(strategy="none"))
    while not plant.is_finished:
        loop.set_incidents([Incident(6, 0.5)] * (plant.time_s > 660))
        assert not loop.step(plant.advance(scenario.road.origin_capacity_vph)[1]).warnings


@pytest.mark.parametrize("event", ["bottleneck", "rain", "dead station", "draining"])
def test_no_incident(event):
    demands = {0: [4200, 1500], 20: [0, 0] if event == "draining" else [4200, 1500]}
    road = cells(LONG, capacity_drop=0.15, drop_span=0.2, merge_weight=1)
    scenario = scenario_of(demands, 40, road, interval_s=60)
    if event == "rain":
        wet = road.parameters.scaled(free_speed_kmh=0.88, critical_density_veh_km_lane=0.97)
        scenario = replace(scenario, plant_parameters=wet)

    def tamper(reading):
        is_dead = event == "dead station" and reading.detector == "SE"
        is_empty = reading.flow_vph is not None and reading.flow_vph < 30
        return Reading(reading.detector, 0, None, 0) if is_dead or is_empty else reading

    found, loop = driven(scenario, tamper)
    assert not any(incidents for _, incidents in found.values())
    blamed = {it.fault.detector for it in loop.estimator.health.records()}
    assert blamed == ({"SE"} if event == "dead station" else set())


class TestDaysUnlikeTheHistory:
    """The history is three days of 2,500 veh/h, and its Sunday has 1,000."""

    def day(self, days_ago, factor=1.0, minutes=60, step_min=1, **changes):
        flows_vph = {name: factor * it for name, it in (MAIN_VPH | RAMPS_VPH).items()} | changes
        return [
            batch_at(
                60 * minute - 86_400 * days_ago,
                *flowing(minute, flows_vph),
                interval_s=60 * step_min,
            )
            for minute in range(step_min, minutes + 1, step_min)
        ]

    def forecast_vph(self, today, *more_history, text=LONG):
        history = [batch for ago in (1, 2, 3) for batch in self.day(ago, step_min=5)]
        history += self.day(4, 0.4, step_min=5)
        loop = ControlLoop(
            road_of(text), Settings(strategy="none"), history=[*history, *more_history]
        )
        for batch in today:
            loop.step(batch)
        return loop.forecast(loop.estimator.estimate).disturbance.demand_vph[30]

    @pytest.mark.parametrize(
        ("holidays", "days_on"),
        [("{dates: [2026-03-05]}", 0), ("{country: DE, region: BY}", 91)],  # Corpus Christi
    )
    def test_a_holiday_is_forecast_like_a_sunday(self, holidays, days_on):
        shift = timedelta(days=days_on, hours=-bool(days_on))  # summer time
        today = [replace(it, time=it.time + shift) for it in self.day(0, 0.4, minutes=1)]
        found = self.forecast_vph(today, text=f"{LONG}holidays: {holidays}\n")
        assert found[0] == pytest.approx(1000, rel=0.05)
        assert self.forecast_vph(today)[0] > 1500

    def test_a_day_that_nobody_marked_is_soon_forecast_by_itself(self):
        assert self.forecast_vph(self.day(0, 0.4, minutes=20))[0] == pytest.approx(1000, rel=0.1)

    def test_an_abnormal_day_does_not_spoil_the_history(self):
        found = self.forecast_vph(self.day(0, minutes=1), *self.day(7, 0.4, step_min=5))
        assert found == pytest.approx([2500, 600], rel=0.03)

    def test_a_closed_ramp_has_no_demand(self):
        closed = {"ramp-in": 0, "ramp-out": 0} | dict.fromkeys(("SC", "SE", "SD"), 2000)
        today = [
            replace(batch, readings=tuple(r._replace(occupancy_pct=None) for r in batch.readings))
            for batch in self.day(0, minutes=8, **closed)
        ]
        assert self.forecast_vph(today) == pytest.approx([2500, 0], rel=0.05)
