"""A stored part that is absent, unknown or unfit starts afresh alone, and is logged."""

import json
from copy import deepcopy

import numpy as np
import pytest

from control_loop.checkpoints import Checkpoints
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from motorway.runtime.stored_state import plain
from tests.roads import CORRIDOR, batch_at, jam_readings, road_of

ROAD, SETTINGS = road_of(), Settings(horizon_min=10, iterations=3)
FILTER, ESTIMATE = "estimator/filter", "estimator/estimate"
ABSENT, TWO_ZEROS = object(), plain(np.zeros(2))
NEXT_BATCH = batch_at(150, *jam_readings(20))


@pytest.fixture(scope="module")
def saved():
    loop = ControlLoop(ROAD, SETTINGS)
    for seconds in (30, 60, 90, 120):
        loop.step(batch_at(seconds, *jam_readings(20)))
    return Checkpoints(loop).changes()[0]


@pytest.fixture
def parts(saved):
    return deepcopy(saved)


def change(parts, path, value):
    """Makes the parts those of a release that kept something else under a name."""
    *owners, name = path.split("/")
    data = parts["loop"][1]
    for it in owners:
        data = dict(data[1])[it]
        data = parts[data[1]] if data[0] == "part" else data
        data = data[1][0] if data[0] == "list" else data
    if value is ABSENT:
        del data[1][name]
    else:
        data[1][name] = value


def restored_loop(parts, road=ROAD, settings=SETTINGS):
    Checkpoints(loop := ControlLoop(road, settings)).restore(parts)
    return loop


def skipped(caplog):
    return {it.part: it.cause for it in caplog.records if it.msg == "stored part not restored"}


def differences(ours, theirs, path=""):
    """The paths at which two stored loops differ."""
    match ours, theirs:
        case ["object", one], ["object", other]:
            pairs = [(f"{path}/{name}", it, other[name]) for name, it in one.items()]
        case ["dict", [[_, ["object", _]], *_] as one], ["dict", other]:
            pairs = [(f"{path}/{name}", it, dict(other)[name]) for name, it in one]
        case ["list", [["object", _], *_] as one], ["list", other]:
            pairs = [(path, *pair) for pair in zip(one, other, strict=False)]
        case _:
            return set() if ours == theirs else {path[1:]}
    return {it for own_path, *pair in pairs for it in differences(*pair, own_path)}


@pytest.fixture(scope="module")
def whole(saved):
    """The loop as it is when all is restored, and its estimate a batch later."""
    loop = restored_loop(saved)
    before = plain(loop)
    loop.step(NEXT_BATCH)
    return before, loop.estimator.estimate


@pytest.mark.parametrize(
    ("path", "value", "afresh"),
    [
        (f"{FILTER}/means/critical_density_factor", ABSENT, "itself"),
        (f"{FILTER}/means/speed_kmh", TWO_ZEROS, "itself"),
        (f"{FILTER}/means/retired_factor", TWO_ZEROS, None),
        (f"{FILTER}/sections/covariance", plain(("density", np.zeros(1))), "itself"),
        (f"{FILTER}/sensors/variance_factor", TWO_ZEROS, "itself"),
        ("estimator/health/counts/all_hours", "text", "itself"),
        ("estimator/forecaster/recent", TWO_ZEROS, "itself"),
        ("estimator/coverage", ABSENT, "estimator/coverage/seen_at_s"),
        ("estimator/retired", ["object", {}], None),
        ("meters/ramps/ramp/switch/loads", ["Retired", {}], "itself"),
        (f"{ESTIMATE}/is_blind", ABSENT, ESTIMATE),
        (f"{ESTIMATE}/retired", 1, None),
        ("horizon/plan/speed_limit_kmh", ABSENT, None),
    ],
)
def test_the_rest_carries_over(parts, whole, caplog, path, value, afresh):
    change(parts, path, value)
    loop = restored_loop(parts)
    assert differences(plain(loop), whole[0]) == {path if afresh == "itself" else afresh} - {None}
    assert loop.estimator.estimate and loop.plan()
    assert loop.step(NEXT_BATCH).rates[0].metering
    assert loop.estimator.estimate.state.speed_kmh == pytest.approx(
        whole[1].state.speed_kmh, abs=15
    )
    assert list(skipped(caplog)) == [path]


@pytest.mark.parametrize(
    ("path", "value"),
    [(f"{ESTIMATE}/parameters/phi", ABSENT), (f"{ESTIMATE}/state/density", TWO_ZEROS)],
)
def test_the_filter_goes_on_exactly_without_its_last_estimate(parts, whole, path, value):
    change(parts, path, value)
    loop = restored_loop(parts)
    assert loop.estimator.estimate is None
    assert differences(plain(loop), whole[0]) == {ESTIMATE}
    loop.step(NEXT_BATCH)
    assert plain(loop.estimator.estimate) == plain(whole[1])


def test_a_plan_that_is_dropped_is_renewed_at_the_next_batch(parts, whole):
    change(parts, "horizon/plan/iterations", ABSENT)
    loop = restored_loop(parts)
    assert differences(plain(loop), whole[0]) == {"horizon/plan"}
    assert loop.step(NEXT_BATCH).level == "hierarchical"


def test_a_covariance_of_other_blocks_is_not_used_though_its_size_fits(parts, whole):
    section = parts["loop"][1][1]["estimator"][1]["filter"][1]["sections"][1][0][1]
    section["covariance"][1][0] += " retired_factor"
    assert differences(plain(restored_loop(parts)), whole[0]) == {f"{FILTER}/sections/covariance"}


def test_other_sections_cost_the_covariance_but_not_the_means(parts, whole):
    loop = restored_loop(parts, settings=SETTINGS.model_copy(update={"section_segments": 4}))
    lost = {it for it in differences(plain(loop), whole[0]) if not it.startswith("horizon")}
    of_both_filters = {f"{FILTER}/sections/covariance", f"{FILTER}/sections/drift"}
    assert lost == of_both_filters | {"estimator/rivals/cells"}
    assert loop.step(NEXT_BATCH).rates[0].metering


def test_a_setting_that_a_release_adds_does_not_cost_the_plan(parts):
    network, settings = json.loads(parts["made_with"])
    del settings["departure_veh"], network["model"]["phi"]
    parts["made_with"] = json.dumps([network, settings])
    assert restored_loop(parts).plan()
    assert not restored_loop(parts, road_of(CORRIDOR.replace("33.5}", "33.5, phi: 0.2}"))).plan()


def test_a_damaged_hour_of_history_or_a_lost_plan_costs_nothing_else(parts, whole, caplog):
    parts["history/2026-03-04T08"] = ["tuple", []]
    del parts["plan"]
    assert differences(plain(restored_loop(parts)), whole[0]) == {"horizon/plan"}
    assert list(skipped(caplog)) == ["history/2026-03-04T08", "horizon/plan"]


def test_of_a_later_format_only_the_history_is_kept(parts, caplog):
    parts["loop"][0] += 1
    loop = restored_loop(parts)
    assert loop.clock.time is None
    assert "history/2026-03-05T08" in Checkpoints(loop).changes()[0]
    assert "later release" in skipped(caplog)["loop"]
