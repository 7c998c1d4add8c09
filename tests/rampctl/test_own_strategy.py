"""A strategy from a user's package."""

import os
import subprocess
import sys

import pytest

import rampctl
from direct_control.catalogue import strategies
from tests.roads import (
    CORRIDOR,
    batch_at,
    jam_readings,
)

PLUGIN = '''
import rampctl

class Half(rampctl.Strategy):
    """Lets a share of the arrivals pass."""

    class Settings(rampctl.StrategySettings):
        share: float = 0.5

    def rate(self, ramp):
        rate_vph = self.settings.share * ramp.demand_vph
        return rampctl.Proposal(rate_vph if ramp.queue_veh < 5 else float("nan"))
'''


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(PLUGIN)
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[rampctl.strategies]\nhalf = mine:Half\nbad = mine:X\n")
    monkeypatch.syspath_prepend(tmp_path)
    strategies.cache_clear()
    yield
    strategies.cache_clear()
    sys.modules.pop("mine", None)


def test_it_is_listed_and_a_broken_one_is_left_out(installed):
    """In a new process, where the user's module is the first to import the Python API."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-m", "rampctl", "strategies"]
    listing = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert "Lets a share of the arrivals pass." in listing.stdout
    assert "'bad' (mine:X) is left out" in listing.stderr


def test_it_sets_the_rate_and_its_failure_costs_none(installed, tmp_path):
    (tmp_path / "road.yaml").write_text(CORRIDOR)
    controller = rampctl.Controller(tmp_path / "road.yaml", strategy="half", share=0.75)
    batches = [batch_at(30 * n, *jam_readings(queue)) for n, queue in enumerate([0, 50, 50])]
    first, _, failed = (controller.step(it).rates[0] for it in batches)
    assert first.rate_vph == 450
    assert "its strategy failed, so local ALINEA" in failed.reason
