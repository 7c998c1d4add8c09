"""What calibration puts down to stations, ramps and lanes, on invented roads with known faults."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation.calibration.busy_hours import busy_hours
from estimation.calibration.draft import DataFinding, FindingKind
from estimation.calibration.first_guess import first_guess
from estimation.calibration.fit import fit
from estimation.calibration.miscounts import with_counts_mended
from estimation.calibration.observations import record
from estimation.calibration.ranges import CAPACITY, WAVE, quantities
from estimation.calibration.survey import survey
from estimation.calibration.unknowns import Unknowns
from estimation.calibration.validation import Validation
from estimation.calibration.verdict import FitFor, verdict
from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.scenarios.scenario import load_scenario
from motorway.errors import InputError
from motorway.files.network import Network
from motorway.files.network_writer import write_network
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road, load_road
from motorway.physics.equations import model_of
from motorway.readings import Reading
from recordings.archive import Archive
from tests.commands import command
from tests.roads import scenario_of

CELLS = {"equations": "ctm", "free_speed_kmh": 108, "critical_density_veh_km_lane": 24}
CELLS |= {"exponent": 4, "jam_density_veh_km_lane": 130, "capacity_drop": 0.15, "merge_weight": 0.5}
PEAK = {0: [3000, 500, 400], 25: [4600, 900, 1500], 70: [3000, 500, 400]}


def road(model=None, lanes=(3,) * 6, without=(), **stations):
    """Six links of 1 km, each with a station. R1 joins before L2, and R2 before L5."""
    links = [
        {"id": f"L{n}", "from": f"n{n}", "to": f"n{n + 1}", "length_km": 1, "lanes": count}
        for n, count in enumerate(lanes)
    ]
    origins = [{"id": "main", "node": "n0", "lanes": 3, "capacity_vph": 6600}]
    detectors = [
        {"id": f"S{n}", "link": f"L{n}", "at_km": 0.3} | stations.get(f"S{n}", {}) for n in range(6)
    ]
    for name, node in (("R1", "n2"), ("R2", "n5")):
        if name not in without:
            origins.append({"id": name, "node": node, "capacity_vph": 1800})
            detectors += [{"id": name, "origin": name, "role": "passage"}] * (
                f"{name}-loop" not in without
            )
    content = {"links": links, "origins": origins, "detectors": detectors, "model": model or {}}
    return Road(
        Network.model_validate({"name": "six", "exits": [{"id": "end", "node": "n6"}]} | content)
    )


SIMULATED = {}  # many tests read the same day


def simulated(truth, demands, minutes):
    key = truth.network.model_dump_json(), str(demands), minutes
    if key not in SIMULATED:
        scenario = replace(scenario_of(demands, minutes, truth, interval_s=60), plant="ctm")
        plant, batches = MacroscopicPlant(scenario, 0), []
        while not plant.is_finished:
            batches.append(plant.advance(truth.origin_capacity_vph)[1])
        SIMULATED[key] = batches
    return SIMULATED[key]


def day(truth, demands=PEAK, minutes=120, **changes):
    """`changes` are functions of a station's reading, by the field that they replace."""

    def changed(reading):
        return reading._replace(**{name: change(reading) for name, change in changes.items()})

    return [
        replace(batch, readings=tuple(map(changed, batch.readings)))
        for batch in simulated(truth, demands, minutes)
    ]


def write_day(folder, stated, batches):
    write_network(folder / "road.yaml", stated.network)
    archive = Archive(folder, stated.network)
    for batch in batches:
        archive.append(batch)


def calibrated(folder, stated, batches):
    write_day(folder, stated, batches)
    return command("calibrate road.yaml 2026-03-05.csv --equations ctm --out fitted.yaml", folder)


@pytest.fixture(scope="module")
def sound_day():
    return day(road(CELLS))


@pytest.fixture
def few_forecasts(monkeypatch):
    """For tests of what is said and kept, which need no overlapping forecasts."""
    monkeypatch.setattr("estimation.calibration.busy_hours.MOST_FORECASTS", 3)


def factors(found, name):
    return {
        detector.id: getattr(detector, name)
        for detector in found.road.network.detectors
        if getattr(detector, name) != 1
    }


@pytest.mark.parametrize("without", [(), ("R1-loop", "R2-loop")], ids=["counted", "guessed"])
def test_nothing_is_found_on_a_sound_road(sound_day, without):
    found = survey(road(without=without), sound_day)
    assert (found.findings, factors(found, "flow_factor")) == ([], {})


def test_a_missing_ramp_is_added_and_no_station_is_blamed(sound_day):
    found = survey(road(without=["R1"]), sound_day)
    (finding,) = found.findings
    assert (finding.cause, finding.subject) == (FindingKind.RAMP, "uncounted-on-n2")
    assert "join between S1 and S2" in finding.text
    assert (found.road.network.origins[-1].node, factors(found, "flow_factor")) == ("n2", {})


def test_a_scenario_names_the_ramp_that_only_its_calibrated_file_has(tmp_path, sound_day):
    stated = road(without=["R1"])
    write_network(tmp_path / "road.yaml", stated.network)
    write_network(tmp_path / "fitted.yaml", survey(stated, sound_day).road.network)
    (tmp_path / "demand.csv").write_text("minute,main,R2\n0,3000,400\n")
    (tmp_path / "day.yaml").write_text(
        "{network: road.yaml, controller_network: fitted.yaml, demand_vph: demand.csv,"
        " start: '2026-03-05T07:00:00Z', duration_min: 10}"
    )
    with pytest.raises(
        InputError, match=r"fitted\.yaml, origins: .* no 'uncounted-on-n2'.* add it"
    ):
        load_scenario(tmp_path / "day.yaml")


def test_a_missing_ramp_within_a_link_is_named_and_no_loop_is_blamed(sound_day):
    content = road(without=["R1"]).network.model_dump(by_alias=True, exclude_unset=True)
    content["links"] = [it for it in content["links"] if it["id"] != "L2"]
    content["links"][1] |= {"to": "n3", "length_km": 2}
    content["detectors"][2].update(link="L1", at_km=1.3)
    first, *rest = survey(Road(Network.model_validate(content)), sound_day).findings
    assert "join between S1 and S2" in first.text
    assert first.cure.startswith("Split L1 ")
    assert not [finding for finding in rest if finding.cause == FindingKind.BIAS and finding.cure]


@pytest.mark.parametrize(
    ("demands_vph", "minutes"), [([0, 0, 0], 60), ([90, 0, 0], 120), ([5800, 400, 1500], 20)]
)
def test_few_vehicles_or_few_minutes_show_no_miscount(demands_vph, minutes):
    random = np.random.default_rng(0)

    def counted_vph(reading):
        return (
            60.0 * random.poisson(reading.flow_vph / 60)
            if reading.flow_vph < 100
            else reading.flow_vph
        )

    recorded, _ = record(day(road(CELLS), {0: demands_vph}, minutes, flow_vph=counted_vph), road())
    mended, findings = with_counts_mended(road(), recorded)
    assert (findings, {it.flow_factor for it in mended.network.detectors}) == ([], {1})


@pytest.mark.parametrize(
    ("lacking", "cure"),
    [
        (["flow_vph", "speed_kmh"], "Add a station that counts"),
        (["flow_vph", "occupancy_pct"], "Add a station that counts"),
        (["speed_kmh", "occupancy_pct"], "or add sections"),
    ],
)
def test_a_quantity_that_no_station_gives_is_asked_for(lacking, cure):
    batches = day(road(CELLS), minutes=20, **dict.fromkeys(lacking, lambda it: None))
    with pytest.raises(InputError, match=cure):
        fit(road(), batches, lambda share: None)


def test_what_if_scores_no_speeds_where_none_were_measured(tmp_path):
    lacking = dict.fromkeys(["speed_kmh", "occupancy_pct"], lambda it: None)
    write_day(tmp_path, road(), day(road(CELLS), minutes=20, **lacking))
    done = command("what-if road.yaml 2026-03-05.csv --out day", tmp_path)
    assert (done.returncode, "speed_kmh or occupancy_pct" in done.stderr) == (2, True)


def test_counts_and_the_speeds_of_sections_are_enough():
    probed = road(CELLS, S3={"to_link": "L4", "to_km": 1})
    batches = day(
        probed,
        minutes=20,
        occupancy_pct=lambda it: None,
        speed_kmh=lambda it: it.speed_kmh if it.detector == "S3" else None,
    )
    assert busy_hours(
        record(batches, probed)[0].through(probed), probed, Detectors(probed)
    ).stretches


@pytest.mark.parametrize(
    ("stated", "changes"), [(4, {}), (2, {}), (4, {"speed_kmh": lambda it: None})]
)
def test_a_wrong_lane_count_is_named_and_mended(stated, changes):
    found = survey(road(lanes=(3, 3, 3, stated, 3, 3)), day(road(CELLS), **changes))
    assert [it.text.split(", by")[0] for it in found.findings if it.cause == FindingKind.LANES] == [
        f"L3 probably has 3 lanes, not {stated}"
    ]
    assert set(found.road.lanes) == {3}


def test_a_stations_biases_are_its_own():
    truth = road(
        CELLS, S1={"speed_factor": 1.25}, S3={"flow_factor": 0.8}, S4={"effective_length_m": 7.3}
    )
    found = survey(road(), day(truth))
    assert factors(found, "flow_factor") == {"S3": pytest.approx(0.8, abs=0.02)}
    assert factors(found, "speed_factor") == {"S1": pytest.approx(1.25, abs=0.03)}
    lengths_m = {
        detector.id: detector.effective_length_m
        for detector in found.road.network.detectors
        if detector.effective_length_m
    }
    assert lengths_m == {"S4": pytest.approx(7.3, abs=0.15)}
    assert set(found.road.lanes) == {3}


@pytest.mark.parametrize(("has_occupancy", "least"), [(True, 1.4), (False, 1.2)])
def test_speeds_that_are_too_high_in_jams_are_put_down_to_the_station(has_occupancy, least):
    changes = {} if has_occupancy else {"occupancy_pct": lambda it: None}
    found = survey(road(), day(road(CELLS, S4={"jam_speed_factor": 1.6}), **changes))
    assert list(found := factors(found, "jam_speed_factor")) == ["S4"]
    assert least < found["S4"] < 1.7


def with_links(stated, **changes):
    content = stated.network.model_dump(by_alias=True, exclude_unset=True)
    content["links"] = [it | changes.get(it["id"], {}) for it in content["links"]]
    return Road(Network.model_validate(content))


def test_keeping_to_a_low_speed_limit_is_no_jam(tmp_path, monkeypatch, undrawn, few_forecasts):
    monkeypatch.setattr("estimation.calibration.joint_fit.JointFit.descend", lambda *_: None)
    slow = {"free_speed_kmh": 52, "critical_density_veh_km_lane": 48}
    batches = day(with_links(road(CELLS), L1=slow, L5=slow), {0: [2400, 300, 300]}, 100)
    stated = with_links(road(), L1={"speed_limit_kmh": 50}, L5={"speed_limit_kmh": 50})
    done = calibrated(tmp_path, stated, batches)
    assert "showed no jam" in done.stdout
    assert "lanes, not" not in done.stderr
    guess = first_guess(stated, "ctm", record(batches, stated)[0].through(stated))
    free_kmh = [guess.network.physics_of(it).free_speed_kmh for it in guess.motorway_links]
    assert free_kmh == pytest.approx([108, 52, 108, 108, 108, 52], rel=0.05)


def test_a_guessed_density_makes_room_for_one_that_the_file_states(sound_day):
    stated = with_links(road({"equations": "ctm"}), L1={"critical_density_veh_km_lane": 90})
    guess = first_guess(stated, "ctm", record(sound_day[:20], stated)[0].through(stated))
    assert guess.network.links[1].critical_density_veh_km_lane == 90


def assert_physical(fitted):
    values = quantities(fitted)
    ranges = {"free_speed_kmh": (60, 140), CAPACITY: (1400, 2600), "capacity_drop": (0, 0.4)}
    ranges |= {"jam_density_veh_km_lane": (90, 205), WAVE: (7, 36)}
    for name, (least, most) in ranges.items():
        assert least <= values[name].min() <= values[name].max() <= most, name


@given(st.integers(0, 10**6))
def test_no_values_of_the_unknowns_give_an_unphysical_road(seed):
    stated = road(CELLS)
    unknowns = Unknowns(model_of(stated), np.zeros(stated.segment_count))
    values = np.random.default_rng(seed).choice([-4.0, 0, 4], unknowns.size)
    assert_physical(stated.with_parameters(unknowns.named(values)))


@settings(max_examples=4)
@given(st.integers(1, 10**6))
def test_any_flawed_file_is_calibrated_to_physical_values_and_is_no_worse(seed):
    random = np.random.default_rng(seed)
    truth = road(CELLS, **{f"S{random.integers(6)}": {"flow_factor": random.uniform(0.7, 1.3)}})
    lanes = 3 + random.choice([-1, 1, 2]) * (np.arange(6) == random.integers(6))
    flawed = road(lanes=lanes.tolist(), without=[random.choice(["R1", "R2", "R1-loop"])])
    lacking = {random.choice(["speed_kmh", "occupancy_pct", "queue_veh"]): lambda it: None}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("estimation.calibration.fit.MOST_EFFORT", 0.12)
        found = fit(flawed, day(truth, minutes=100, **lacking), lambda share: None, ["ctm"])
    assert_physical(found.road)
    assert found.kept != "given"
    assert found.judgements[found.kept].misfit < found.judgements["given"].misfit


def test_a_fit_that_does_harm_is_not_kept(sound_day, monkeypatch, few_forecasts):
    def ruin(joint, among, rounds, tick):
        joint.values[1] = -3  # the capacity

    monkeypatch.setattr("estimation.calibration.joint_fit.JointFit.descend", ruin)
    found = fit(road(CELLS), sound_day, lambda share: None, ["ctm"])
    assert found.kept in ("given", "surveyed")
    assert found.road.parameters.critical_density_veh_km_lane == pytest.approx(24)


def test_a_file_that_is_kept_as_given_is_not_said_to_be_mended(
    tmp_path, monkeypatch, undrawn, few_forecasts
):
    judgements = {"ctm": replace(GOOD, misfit=2), "given": GOOD}
    stated = road(CELLS, lanes=(3, 3, 3, 4, 3, 3), without=["R1"])
    monkeypatch.setattr("estimation.calibration.fit._judged", lambda *_: (judgements, []))
    monkeypatch.setattr("estimation.calibration.joint_fit.JointFit.descend", lambda *_: None)
    truth = road(CELLS, S0={"speed_factor": 1.7}, S4={"speed_factor": 1.2})
    done = calibrated(tmp_path, stated, day(truth, minutes=100))
    page = (tmp_path / "fitted.html").read_text()
    for text in (done.stdout + done.stderr, page):
        for said in ("kept unchanged", "L3 probably", "join between", "S0 reads", "S4 reads"):
            assert said in text
        assert not re.search(
            "now corrects|now stands|no longer|calibrated file has|distrusts", text
        )
    assert "the fit, which was not kept" in page


def test_dead_stations_are_named_and_do_not_count_as_sound(sound_day):
    def broken(readings):
        dead = Reading("S1", flow_vph=0, occupancy_pct=0)
        return (dead, *(it for it in readings if it.detector not in ("S1", "S3")))

    batches = [replace(it, readings=broken(it.readings)) for it in sound_day]
    found = survey(road(S5={"distrusted": ["speed_kmh"]}), batches)
    assert [it.text for it in found.findings] == [
        "For most of the time, nothing usable came from S1, S3."
    ]
    assert found.trusted_share == 3 / 4


def test_a_link_with_more_lanes_than_listed_loops_is_named(sound_day):
    found = survey(road(lanes=(3, 3, 3, 4, 3, 3), S3={"loops": ["a", "b", "c"]}), sound_day[:30])
    assert found.findings[0].text == "L3 has 4 lanes, but at most 3 loops at S3."


def test_single_loops_are_judged_by_what_they_measure(
    tmp_path, monkeypatch, undrawn, few_forecasts
):
    monkeypatch.setattr("estimation.calibration.fit.MOST_EFFORT", 0.12)
    done = calibrated(tmp_path, road(), day(road(CELLS), speed_kmh=lambda it: None))
    assert "Occupancy, %" in done.stdout
    assert "km/h" not in done.stdout
    *_, last_but_one, last = done.stdout.splitlines()
    assert last_but_one.startswith("Verdict: fit ")
    assert last.startswith("Mend first: ")
    assert "no jam" not in done.stdout
    assert not any(it.distrusted for it in load_road(tmp_path / "fitted.yaml").network.detectors)


GOOD = Validation(1, {"speed_kmh": 5}, {"speed_kmh": 15}, {"speed_kmh": 14}, 100, 80)
LANES = DataFinding(FindingKind.LANES, "L3", "L3 probably has 3 lanes")


@pytest.mark.parametrize(
    ("judged", "trusted_share", "has_jams", "use", "reason", "first"),
    [
        (GOOD, 1, True, FitFor.PLANS, "well enough", "L3"),
        (replace(GOOD, forecast={"speed_kmh": 18}), 1, True, FitFor.LOCAL, "nothing changes", "L3"),
        (
            replace(GOOD, jammed_min=4, forecast_jammed_min=57),
            1,
            True,
            FitFor.LOCAL,
            "57 min",
            "L3",
        ),
        (replace(GOOD, forecast_jammed_min=0), 1, True, FitFor.LOCAL, "0 minutes", "L3"),
        (
            replace(GOOD, forecast={"speed_kmh": 33}, persistence={"speed_kmh": 40}),
            *(1, True, FitFor.LOCAL, "by far", "L3"),
        ),
        (GOOD, 1, False, FitFor.LOCAL, "no jam", "Add days"),
        (None, 1, True, FitFor.LOCAL, "not tested", "Give more"),
        (replace(GOOD, estimate={"speed_kmh": 30}), 1, True, FitFor.NONE, "the present", "L3"),
        (GOOD, 0.4, True, FitFor.NONE, "40% of the stations", "L3"),
    ],
)
def test_the_verdict_says_why_and_what_to_mend(judged, trusted_share, has_jams, use, reason, first):
    found = verdict(
        judged, [DataFinding(FindingKind.BIAS, "S", "a bias"), LANES], trusted_share, has_jams
    )
    assert (found.use, reason in found.reason, found.mend_first.startswith(first)) == (
        use,
        True,
        True,
    )
