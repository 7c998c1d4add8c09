"""A strategy from a user's package."""

import json
import os
import subprocess
import sys

from tests.roads import (
    CORRIDOR,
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
USE = """
import json, rampctl
from tests.roads import batch_at, jam_readings
controller = rampctl.Controller("road.yaml", strategy="half", share=0.75)
batches = [batch_at(30 * n, *jam_readings(queue)) for n, queue in enumerate([0, 50, 50])]
rates = [controller.step(it).rates[0] for it in batches]
print(json.dumps([[it.rate_vph, it.reason] for it in rates]))
"""


def test_another_package_adds_a_strategy_and_its_failure_costs_no_rate(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    (tmp_path / "road.yaml").write_text(CORRIDOR)
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[rampctl.strategies]\nhalf = mine:Half\nbad = mine:X\n")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}

    def run(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    listing = run("-m", "rampctl", "strategies")
    assert "Lets a share of the arrivals pass." in listing.stdout
    assert "'bad' (mine:X) is left out" in listing.stderr
    first, _, failed = json.loads(run("-c", USE).stdout)
    assert first[0] == 450
    assert "its strategy failed, so local ALINEA" in failed[1]
