"""Peak memory of replaying one day and ten, of simulated 30 s data from Hegyi's road.

python -m benchmarks.replay_memory
"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.scenarios.scenario import load_scenario
from recordings.archive import Archive

# The process reports its own peak: the one that its parent could ask for starts at the parent's.
REPLAY = """
import sys, rampctl
rampctl.replay("hegyi", sys.argv[2:], out=sys.argv[1], strategy="alinea")
peak_kb = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(f"{len(sys.argv) - 2} days: {peak_kb / 1024:.0f} MB")
"""

if __name__ == "__main__":
    hegyi = load_scenario("hegyi")
    plant = MacroscopicPlant(replace(hegyi, duration_s=11 * 86_400), seed=0)
    with tempfile.TemporaryDirectory() as folder:
        archive = Archive(Path(folder), hegyi.road.network)
        while not plant.is_finished:
            archive.append(plant.advance(hegyi.road.origin_capacity_vph)[1])
        days = archive.latest_files(11)[:10]
        for chosen in (days[:1], days):
            subprocess.run([sys.executable, "-c", REPLAY, f"{folder}/out", *chosen], check=True)
