"""The whole loop: SUMO's loops, the service, the driver, snmpd, and SUMO's signal again.

python -m benchmarks.field_loop [--seeds N]

On the bundled example `sumo-bridge`, it compares that with the bridge, which takes the service's
answer straight to the signal. SUMO waits while each rate travels, so the loop has no delay.
"""

import argparse
import shutil
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.field import driver, seconds_until
from evaluation.plants.sumo.engine import netconvert
from evaluation.scenarios.scenario_file import BUNDLED
from evaluation.statistics import ConfidenceInterval
from evaluation.workflows.bridge import Run, run_bridge
from evaluation.workflows.bridge_file import BridgeFile
from motorway.files.meters import Signal
from motorway.files.yaml_file import read_yaml
from motorway.readings import Batch
from motorway.units import SECONDS_PER_HOUR
from roadside.client import Client
from tests.roadside.driving import field_text, ntcip
from tests.roadside.snmp_cabinet import FIXED, Cabinet, Snmpd
from tests.servers import Server

NETCONVERT = "-n road.nod.xml -e road.edg.xml -x road.con.xml -o road.net.xml"
CONTROL = ["--lockstep", "--strategy", "alinea", "--set", "target_density=26"]
POLL_S = 0.02
VISITS = 3  # one may be under way, the next brings the rate, and the third lets it be reported


class ThroughTheCabinet(Client):
    """The signal shows only what the agent holds. Only the driver says what was applied."""

    def __init__(self, url: str, network: str, cabinet: Cabinet) -> None:
        super().__init__(url, network, None, 120, print)
        self._cabinet = cabinet

    def send(self, batch: Batch) -> dict[str, Any]:
        answer = super().send(replace(batch, applied_vph={}))
        for _ in range(VISITS):
            self._cabinet.writes.clear()
            seconds_until(lambda: bool(self._cabinet.writes), POLL_S / 4)
            time.sleep(POLL_S)
        return answer | {"rates": [{"ramp": "ramp", "signal": self._timing()}]}

    def _timing(self) -> dict[str, float] | None:
        _, action, rate_vph = self._cabinet.shows()
        if action != FIXED:
            return None  # to SUMO's drivers, dark and a steady green are the same
        signal = Signal(vehicles_per_green=self._cabinet.command()[2])
        cycle_s = signal.vehicles_per_green * SECONDS_PER_HOUR / rate_vph
        return {
            "green_s": signal.shown_green_s,
            "yellow_s": signal.yellow_s,
            "red_s": cycle_s - signal.shown_green_s - signal.yellow_s,
            "vehicles_per_green": signal.vehicles_per_green,
            "lanes": 1,
        }


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=8)
    seeds = range(1, parser.parse_args().seeds + 1)
    with TemporaryDirectory() as scratch, Snmpd(Cabinet()) as agent:
        folder = shutil.copytree(BUNDLED / "sumo-bridge", Path(scratch, "example"))
        netconvert(folder, NETCONVERT.split())
        file = read_yaml(path := folder / "bridge.yaml", BridgeFile)
        pace = {"network": file.network, "poll_s": POLL_S, "refresh_s": POLL_S / 2}
        (folder / "field.yaml").write_text(field_text({"ramp": ntcip(agent.port)}, **pace))

        def runs(client: Client, run: Run) -> list[dict[str, Any]]:
            return [
                run_bridge(path, file, client, lambda _: None, replace(run, seed=seed))
                for seed in seeds
            ]

        with Server(folder, "network.yaml", *CONTROL) as service:
            url = str(service.base_url)
            direct = Client(url, file.network, None, 120, print)
            results = {"bridge": runs(direct, Run(reset=True))}
            with driver(folder, url):
                through = ThroughTheCabinet(url, file.network, agent.cabinet)
                results["field"] = runs(through, Run(reset=True))
            results["dark"] = runs(direct, Run(signals="dark"))
    baseline = [it["tts_veh_h"] for it in results["bridge"]]
    for name, outcomes in results.items():
        tts = [it["tts_veh_h"] for it in outcomes]
        metered, batches = (
            sum(it[key] for it in outcomes) for key in ("batches_metered", "batches")
        )
        print(
            f"{name}: TTS {np.mean(tts):.1f} veh·h, standard deviation {np.std(tts, ddof=1):.1f} "
            f"({' '.join(f'{it:.1f}' for it in tts)}); against the bridge "
            f"{ConfidenceInterval.of(list(np.subtract(tts, baseline))).text(digits=1)}; "
            f"metering in {metered} of {batches} intervals"
        )


if __name__ == "__main__":
    main()
