"""When the sign before a merge is lit, and for how long."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from direct_control.rates import Level
from direct_control.signs.merge_sign import MergeSign
from motorway.errors import InputError
from motorway.files.network import Network
from motorway.files.yaml_file import parse_yaml
from motorway.physics.traffic_model import NO_LIMIT_VPH
from tests.roads import ADVISED, MERGE, road_of, view_of

RATE = SimpleNamespace(ramp="ramp", level=Level.LOCAL, rate_vph=900)
LIGHT, BUSY = {"density": 8}, {"density": 20}


def sign_with(rules=""):
    return MergeSign(road_of(ADVISED.replace("sign: {", "sign: {" + rules)), 1)


def shown(sign, density, lanes=2, merge=20, queue_veh=0, blocked=(), rate=RATE):
    ramp = view_of(
        merge, queue_veh=queue_veh, upstream=replace(MERGE, density=density, lanes=lanes)
    )
    limits_vph = np.array([2000 if n in blocked else NO_LIMIT_VPH for n in range(7)])
    estimate = SimpleNamespace(disturbance=SimpleNamespace(flow_limit_vph=limits_vph))
    sign.decide(SimpleNamespace(interval_s=30, ramps={1: ramp}, estimate=estimate), rate)
    return sign.advice(rate).cause


@pytest.mark.parametrize(
    ("rules", "traffic", "cause"),
    [
        # 0.7 of a critical density of 30 is 21 in each lane that remains.
        ("", {"density": 10.4}, "light_traffic"),
        ("", {"density": 10.6}, None),
        ("", {"density": 13.9, "lanes": 3}, "light_traffic"),
        ("", {"density": 14.1, "lanes": 3}, None),
        ("", LIGHT | {"merge": 31}, None),
        # 1.2 times a limit of 60 is 72.
        ("", BUSY | {"queue_veh": 72}, "long_queue"),
        ("", BUSY | {"queue_veh": 71}, None),
        ("when: [light_traffic]", BUSY | {"queue_veh": 80}, None),
        ("when: [long_queue]", LIGHT, None),
        # The merge is segment 4, and the sign stands at the start of 3.
        ("", LIGHT | {"blocked": [3]}, None),
        ("", LIGHT | {"blocked": [2]}, "light_traffic"),
    ],
)
def test_what_lights_it(rules, traffic, cause):
    assert shown(sign_with(rules), **traffic) == cause


def test_it_holds_both_lit_and_dark():
    sign = sign_with("hold_s: 90")
    traffic = [LIGHT, BUSY, BUSY, BUSY, LIGHT, LIGHT, LIGHT]
    assert [bool(shown(sign, **it)) for it in traffic] == [1, 1, 1, 0, 0, 0, 1]


@pytest.mark.parametrize(
    "doubt",
    [
        {"blocked": [4]},
        {"rate": SimpleNamespace(ramp="ramp", level=Level.FALLBACK, rate_vph=900)},
        {"rate": SimpleNamespace(ramp="ramp", level=Level.OFF, rate_vph=1800)},
        {"rate": SimpleNamespace(ramp="ramp", level=Level.LOCAL, rate_vph=0)},
    ],
)
def test_a_doubt_darkens_it_within_its_hold(doubt):
    sign = sign_with()
    assert shown(sign, **LIGHT)
    assert not shown(sign, **LIGHT, **doubt)
    assert not shown(sign, **LIGHT)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.5, lanes: 2", "0.5, lanes: 1", "merge_sign: no motorway of two lanes or more passes"),
        ("max_queue_veh: 60, ", "", "merge_sign: no queue is long without max_queue_veh"),
        ("sign: {", "sign: {hold: 60", "Did you mean 'hold_s'"),
    ],
)
def test_a_sign_that_cannot_work_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(ADVISED.replace(old, new).encode(), "road.yaml", Network)
