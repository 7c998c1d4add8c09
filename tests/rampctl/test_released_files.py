"""Files that the first release wrote must still open, and mean what they meant."""

from pathlib import Path

import pytest

import rampctl
from evaluation.scenarios.scenario import load_network
from tests.roads import batch_at

RELEASE = Path(__file__).parents[1] / "data" / "release-1"


def test_a_calibrated_network_with_a_measured_merge_and_timetables():
    ramps = load_network(str(RELEASE / "corridor.yaml")).network.origins[1:]
    merge = ramps[-1].meter.merge
    assert (merge.capacity_vph_lane, merge.critical_density_veh_km_lane) == (2020, 23)
    assert any(it.meter.time_of_day for it in ramps)
    controller = rampctl.Controller(RELEASE / "corridor.yaml", strategy="fixed-time")
    assert [it.ramp for it in controller.step(batch_at(30)).rates] == ["R1", "R2", "R3", "R4"]


def test_a_what_if_scenario():
    summary = rampctl.simulate(RELEASE / "what-if", "none")
    assert summary["distance_veh_km"] == pytest.approx(13466, rel=0.05)


def test_an_armc_model():
    def reason_and_rate(**settings):
        controller = rampctl.Controller(RELEASE / "what-if" / "network.yaml", **settings)
        jam = [rampctl.Reading(it, 3300, 30, 36) for it in ("SA", "SB", "SC", "SD")]
        rate = controller.step(batch_at(30, *jam, rampctl.Reading("R3-in", 900))).rates[-1]
        return rate.reason, rate.rate_vph

    reason, rate_vph = reason_and_rate(strategy="armc", armc_file=str(RELEASE / "armc.yaml"))
    assert "ARMC: density" in reason
    assert rate_vph != reason_and_rate(strategy="armc")[1]
