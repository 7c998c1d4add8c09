"""When the network file changes, what is known stays with its ramp, detector or stretch."""

import json
import re
from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import yaml

from control_loop.checkpoints import Checkpoints
from control_loop.checkpoints.road_change import PlaceKind, RoadChange
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from evaluation.plants.macroscopic import MacroscopicPlant
from motorway.files.network import Network
from motorway.layout.road import Road
from motorway.readings import Reading
from motorway.runtime.stored_state import plain
from tests.control_loop.test_partial_restore import skipped
from tests.roads import BLOCKED, CORRIDOR, batch_at, free_flow, road_of, scenario_of

FILE = yaml.safe_load("""
name: edited
model: {free_speed_kmh: 102, critical_density_veh_km_lane: 33.5}
links:
  - {id: A, from: a, to: b, length_km: 2, lanes: 2, segments: 4}
  - {id: B, from: b, to: c, length_km: 1, lanes: 2, segments: 2}
  - {id: C, from: c, to: d, length_km: 1, lanes: 2, segments: 2}
  - {id: P, from: c, to: p, length_km: 0.5, lanes: 1, kind: store_and_forward, share: 0.05}
origins:
  - {id: main, node: a, lanes: 2, capacity_vph: 4400}
  - {id: R1, node: b, capacity_vph: 1800, meter: {max_queue_veh: 60}}
  - {id: R2, node: c, capacity_vph: 1800, meter: {max_queue_veh: 60}}
exits: [{id: out, node: c, share: 0.1}, {id: end, node: d}, {id: town, node: p}]
detectors:
  - {id: S1, link: A, at_km: 0.2}
  - {id: S2, link: A, at_km: 1.7}
  - {id: S3, link: B, at_km: 0.2}
  - {id: S4, link: C, at_km: 0.2}
  - {id: S5, link: C, at_km: 0.8}
  - {id: R1-in, origin: R1, role: arrival}
  - {id: R1-out, origin: R1, role: passage}
  - {id: R2-in, origin: R2, role: arrival}
  - {id: R2-out, origin: R2, role: passage}
signs: [{id: V1, link: B}, {id: V2, link: C}]
""")
LINKS, ORIGINS, DETECTORS = FILE["links"], FILE["origins"], FILE["detectors"]
SETTINGS = Settings.of({"strategy": "alinea", "R1.strategy": "mfac"})
HALF = LINKS[0] | {"length_km": 1, "segments": 2}
REVERSED = {it: FILE[it][::-1] for it in ("links", "origins", "exits", "detectors", "signs")}
SPLIT = {
    "links": [HALF | {"to": "x"}, HALF | {"id": "A2", "from": "x"}, *LINKS[1:]],
    "detectors": [DETECTORS[0], {"id": "S2", "link": "A2", "at_km": 0.7}, *DETECTORS[2:]],
}
LONGER = {
    "links": [HALF | {"id": "Z", "from": "z", "to": "a"}, *LINKS],
    "origins": [ORIGINS[0] | {"node": "z"}, *ORIGINS[1:]],
}
EDITS = {
    "a station added": {"detectors": [{"id": "S0", "link": "A", "at_km": 1}, *DETECTORS]},
    "a station removed": {"detectors": DETECTORS[:1] + DETECTORS[2:]},
    "a station renamed": {
        "detectors": [*DETECTORS[:4], DETECTORS[4] | {"id": "S9"}, *DETECTORS[5:]]
    },
    "a ramp added": {"origins": [ORIGINS[1] | {"id": "R0"}, *ORIGINS]},
    "a ramp removed": {"origins": ORIGINS[:2], "detectors": DETECTORS[:-2]},
    "a meter removed": {"origins": [*ORIGINS[:2], ORIGINS[2] | {"meter": None}]},
    "a ramp renamed": json.loads(json.dumps(FILE).replace("R2", "R9")),
    "an exit and a sign removed": {"exits": FILE["exits"][1:], "signs": FILE["signs"][1:]},
    "a link split": SPLIT,
    "a link cut finer": {"links": [LINKS[0] | {"segments": 5}, *LINKS[1:]]},
    "a link added": LONGER,
}


def road_with(edit):
    return Road(Network.model_validate(FILE | edit))


@cache
def peak():
    """The parts after ten minutes with counts alone, in which S1 is locked on; and what follows."""
    road = road_with({})
    loop = ControlLoop(road, SETTINGS)
    plant = MacroscopicPlant(scenario_of({0: [3700, 900, 1100]}, 20, road), seed=0)

    def batch():
        given = plant.advance(np.array([4400, 650, 950]))[1]
        readings = [it._replace(queue_veh=None) for it in given.readings if it.detector != "S1"]
        locked = Reading("S1", 3700, 80, 100)
        return replace(given, readings=(locked, *readings), applied_vph={"R1": 650, "R2": 950})

    for _ in range(20):
        loop.step(batch())
    return Checkpoints(loop).changes()[0], [batch() for _ in range(2)]


def restored_on(road, parts, settings=SETTINGS):
    Checkpoints(loop := ControlLoop(road, settings)).restore(deepcopy(parts))
    return loop


def went_on(loop):
    for batch in peak()[1]:
        decision = loop.step(batch)
    return {it.ramp: it for it in decision.rates}


@cache
def unedited():
    loop = restored_on(road_with({}), peak()[0])
    return loop, went_on(loop)


@pytest.mark.parametrize("edit", EDITS)
def test_the_queue_the_meter_and_the_fault_outlast_an_edit(edit, caplog):
    loop = restored_on(road_with(EDITS[edit]), peak()[0])
    lost = {it for it in skipped(caplog) if not re.search("R[029]", it)}
    assert lost == ({"estimator/estimate"} if edit == "a link added" else set())
    assert {it.ramp for it in loop.decision.rates} <= set(loop.meters.by_ramp)
    if estimate := loop.estimator.estimate:
        assert np.isfinite(loop.estimator.predict(estimate, 2).after.density).all()
    rates, usual = went_on(loop), unedited()[1]["R1"]
    assert usual.queue_veh > 30 and usual.metering
    assert rates["R1"].queue_veh == pytest.approx(usual.queue_veh, abs=1)
    assert rates["R1"].phase == usual.phase
    assert "S1" in {it.detector for it in loop.estimator.health.faults}
    assert np.isfinite(loop.forecast(loop.estimator.estimate).disturbance.demand_vph).all()
    assert all(it.queue_veh < 15 for ramp, it in rates.items() if ramp in ("R0", "R9"))


def test_the_order_of_the_file_does_not_matter(caplog):
    """Each array with the wrong rule, or none, would put a value at another place here."""
    loop = restored_on(road_with(REVERSED), peak()[0])
    assert not skipped(caplog)
    rates, (usual, usual_rates) = went_on(loop), unedited()
    for ramp, it in usual_rates.items():
        assert rates[ramp].queue_veh == pytest.approx(it.queue_veh, abs=0.1)
        assert rates[ramp].rate_vph == pytest.approx(it.rate_vph, rel=0.03)
    ours, theirs = loop.estimator.estimate, usual.estimator.estimate
    assert plain(ours.bottlenecks) == plain(theirs.bottlenecks)
    assert ours.state.density[3:] == pytest.approx(theirs.state.density[3:], abs=2)


def test_an_edit_that_is_taken_back_has_lost_nothing_that_was_learnt():
    there = restored_on(road_with(REVERSED | SPLIT), peak()[0])
    back = restored_on(road_with({}), Checkpoints(there).changes()[0])
    ours, theirs = (plain(it.estimator)[1] for it in (back, restored_on(road_with({}), peak()[0])))
    for name in ("health", "queues", "bottlenecks", "incidents", "unseen_queues", "coverage"):
        assert ours[name] == theirs[name], name
    for name in ("means", "sensors"):
        assert ours["filter"][1][name] == theirs["filter"][1][name], name


def test_a_bottleneck_keeps_its_capacity_when_another_comes_before_it():
    edit = SPLIT | {"origins": [*ORIGINS, ORIGINS[1] | {"id": "R0", "node": "x"}]}
    went_on(loop := restored_on(road_with(edit), peak()[0]))
    new, *ours = (it.capacity_vph for it in loop.estimator.estimate.bottlenecks)
    theirs = [it.capacity_vph for it in unedited()[0].estimator.estimate.bottlenecks]
    assert ours == pytest.approx(theirs, rel=0.002)
    assert ours[0] != pytest.approx(new, rel=0.005)


def test_a_strategy_keeps_what_does_not_rest_on_the_roads_numbering():
    def state(edit):
        strategies = plain(restored_on(road_with(edit), peak()[0]).meters)[1]["strategies"][1]
        return next(it for key, it in strategies if key.startswith("mfac"))

    assert state(EDITS["a ramp added"]) == state({})


@pytest.mark.parametrize("strategy", ["swarm", "metaline", "zone", "helper"])
def test_a_strategy_with_numbered_state_goes_on_or_starts_afresh_whole(strategy):
    settings = Settings(strategy=strategy)
    loop = ControlLoop(road_with({}), settings)
    loop.step(peak()[1][0])
    parts = Checkpoints(loop).changes()[0]
    for edit, like in ((EDITS["a station added"], loop), (LONGER, None)):
        new = restored_on(road := road_with(edit), parts, settings)
        ours, theirs = (plain(it.meters)[1] for it in (new, like or ControlLoop(road, settings)))
        assert ours["strategies"] == theirs["strategies"]


@pytest.mark.parametrize(
    ("edit", "sources"),
    [
        (SPLIT, [0, 1, 2, 3, 4, 5, 6, 7]),
        (LONGER, [-1, -1, 0, 1, 2, 3, 4, 5, 6, 7]),
        ({"links": [LINKS[0] | {"segments": 1}, *LINKS[1:]]}, [1, 4, 5, 6, 7]),
        (json.loads(json.dumps(FILE).replace('"B"', '"M"')), [0, 1, 2, 3, 4, 5, 6, 7]),
        (json.loads(json.dumps(FILE).replace('"b"', '"m"')), [0, 1, 2, 3, 4, 5, 6, 7]),
    ],
)
def test_a_segment_is_known_by_where_it_lies(edit, sources):
    change = RoadChange(road_with({}), road_with(edit))
    assert change.sources[PlaceKind.SEGMENT].tolist() == sources
    assert change.sources[PlaceKind.BOTTLENECK].tolist() == [0, 1]


def test_an_incident_that_was_found_stays_where_it_is():
    settings = Settings(strategy="alinea")
    loop = ControlLoop(road_of(), settings)
    for n in range(1, 20):
        loop.step(batch_at(30 * n, *(free_flow() if n < 12 else BLOCKED)))
    (found,) = loop.estimator.incidents.found
    longer = CORRIDOR.replace("node: a", "node: z").replace(
        "links:\n", "links:\n  - {id: Z, from: z, to: a, length_km: 1, lanes: 2}\n"
    )
    edited = longer.replace("detectors:\n", "detectors:\n  - {id: SZ, link: Z, at_km: 0.5}\n")
    new = restored_on(road_of(edited), Checkpoints(loop).changes()[0], settings)
    (kept,) = new.estimator.incidents.found
    assert new.road.place_of(kept.incident.segment) == loop.road.place_of(found.incident.segment)
    new.step(batch_at(600, *BLOCKED))
    assert [(it.id, it.since) for it in new.estimator.incidents.found] == [(found.id, found.since)]


def test_the_road_of_an_earlier_release_is_known_from_its_configuration():
    parts = {name: it for name, it in peak()[0].items() if name != "network"}
    ours, theirs = (restored_on(road_with(REVERSED), it) for it in (parts, peak()[0]))
    assert plain(ours) == plain(theirs)
