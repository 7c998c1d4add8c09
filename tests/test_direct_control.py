"""Each law on hand-worked numbers."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from direct_control import meters
from direct_control.override import QueueOverride
from direct_control.rates import Cause, Proposal
from direct_control.strategies import STRATEGIES, RegulatorSettings
from direct_control.views import Target
from tests.roads import RAMP, START, road_of

SETTINGS = RegulatorSettings(alinea_gain=40, set_point=1.1, flow_gain=0.5, tracking_gain=50)
TARGET = Target(ramp_flow_vph=700, density=28, flow_vph=3300, queue_veh=12, density_so_far=35)


@pytest.mark.parametrize(
    ("strategy", "target", "rate_vph", "cause"),
    [
        ("none", None, 1800, Cause.OFF),
        ("alinea", None, 1000 + 40 * (33 - 36), Cause.ALINEA),
        ("hierarchical-paper", {}, 1000 + 0.5 * (3300 - 3500), Cause.FL_ALINEA),
        ("hierarchical-paper", {"density": 45}, 1000 + 40 * (45 - 36), Cause.ALINEA),
        ("hierarchical-paper", {"density": 45, "flow_vph": 3700}, 880, Cause.ALINEA),
        ("hierarchical-paper", {"queue_veh": 0}, 880, Cause.ALINEA),
        ("hierarchical-paper", None, 880, Cause.FALLBACK),
        ("hierarchical-direct", {}, 700, Cause.PLAN),
        ("hierarchical", {}, 700 + 50 * 2 * (35 - 36), Cause.PLAN),
        ("hierarchical", {"queue_veh": 0}, 1000 + 40 * (35 - 36), Cause.ALINEA),
        ("hierarchical", None, 880, Cause.FALLBACK),
    ],
)
def test_law(strategy, target, rate_vph, cause):
    ramp = RAMP if target is None else replace(RAMP, target=replace(TARGET, **target))
    proposal = STRATEGIES[strategy].law(ramp, 1000, SETTINGS)
    assert (proposal.rate_vph, proposal.cause) == (pytest.approx(rate_vph), cause)


@pytest.mark.parametrize(("queue_veh", "rate_vph"), [(50, 400), (58, 660), (60, 900), (65, 1500)])
def test_queue_override(queue_veh, rate_vph):
    wish, ramp = Proposal(400, Cause.ALINEA, ""), replace(RAMP, queue_veh=queue_veh)
    assert QueueOverride(60, float("inf")).applied_to(wish, ramp).rate_vph == rate_vph


def test_the_wait_override_releases_those_who_came_too_long_ago():
    override, wish = QueueOverride(100, max_wait_s=90), Proposal(240, Cause.ALINEA, "")
    for demand_vph in (2400, 1200, 600):
        override.observe(replace(RAMP, demand_vph=demand_vph))
    # 20, 10 and 5 vehicles came, and 5 more will. The first 20 are due; 8 of them have left.
    final = override.applied_to(wish, replace(RAMP, demand_vph=600, queue_veh=27))
    assert (final.rate_vph, final.cause) == (pytest.approx(12 * 120), Cause.WAIT_OVERRIDE)


@pytest.fixture
def decide(monkeypatch):
    alinea = meters.Meters(road_of(), STRATEGIES["alinea"], SETTINGS)

    def decide(**view):
        monkeypatch.setattr(meters, "ramp_views", lambda *_: {1: replace(RAMP, **view)})
        alinea.decide(SimpleNamespace(time=START), None, 30, [False, False])
        return alinea.rates(START, {})[0]

    return decide


def test_the_regulator_winds_up_at_neither_bound(decide):
    calm = [decide(density=10) for _ in range(20)][-1]
    assert (calm.rate_vph, calm.metering) == (1800, False)
    assert decide(density=36, queue_veh=10).rate_vph == 1800 - 120
    jammed = [decide(density=90) for _ in range(20)][-1]
    assert (jammed.rate_vph, jammed.cause) == (240, Cause.MINIMUM_RATE)
    assert decide(density=30).rate_vph == 240 + 120


def test_the_override_is_bounded_explained_and_leaves_the_regulator_alone(decide):
    overridden = decide(density=90, queue_veh=61)
    assert overridden.reason == "queue override: 61 vehicles wait, and the limit is 60"
    assert decide(density=90, queue_veh=200).rate_vph == 1794
    assert decide(density=33).rate_vph == 240
