"""Wrote peak.sqlite.gz and peak.json.gz, when run in a checkout of ff25abb. Never remake them.

PYTHONPATH=../release-2 python make_peak.py OUT_FOLDER
"""

import gzip
import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from control_loop.checkpoints.parts import STATE_FORMAT
from evaluation.plants.macroscopic import MacroscopicPlant
from motorway.readings import Reading
from roadside.client import batch_json
from service.store.keys import Role
from tests.roads import road_of, scenario_of
from tests.servers import in_process

ROAD = """\
name: peak
timezone: Europe/Amsterdam
model: {equations: metanet, free_speed_kmh: 102, critical_density_veh_km_lane: 33.5}
links:
  - {id: A, from: a, to: b, length_km: 1, lanes: 2}
  - {id: B, from: b, to: c, length_km: 1, lanes: 2}
  - {id: C, from: c, to: d, length_km: 1, lanes: 2}
  - {id: D, from: d, to: e, length_km: 1, lanes: 2}
origins:
  - {id: main, node: a, lanes: 2, capacity_vph: 4400}
  - {id: R1, node: b, capacity_vph: 1800, meter: {max_queue_veh: 20}}
  - {id: R2, node: c, capacity_vph: 1800, meter: {max_queue_veh: 80}}
  - {id: R3, node: d, capacity_vph: 1800, meter: {max_queue_veh: 80}}
exits: [{id: out, node: c, share: 0.1}, {id: end, node: e}]
detectors:
  - {id: SA, link: A, at_km: 0.2}
  - {id: SX, link: A, at_km: 0.7}
  - {id: SB, link: B, at_km: 0.2}
  - {id: SC, link: C, at_km: 0.2}
  - {id: SD, link: D, at_km: 0.2}
  - {id: R1-in, origin: R1, role: arrival}
  - {id: R1-out, origin: R1, role: passage}
  - {id: R2-in, origin: R2, role: arrival}
  - {id: R2-out, origin: R2, role: passage}
  - {id: R3-in, origin: R3, role: arrival}
  - {id: R3-out, origin: R3, role: passage}
"""
DEMANDS = {0: [2800, 400, 400, 500], 3: [3400, 600, 1100, 1200]}
SETTINGS = {"strategy": "alinea", "horizon_min": 15, "iterations": 5}
URL = "/v1/networks/peak"
ARMS = ["hierarchical", {"name": "tuned", "strategy": "hierarchical", "settings": {"renew_min": 8}}]
FIRST = [
    ("PATCH", "control", {"settings": {"R3.alinea_gain": 50}}),
    ("POST", "trial", {"arms": ARMS, "days": 14, "seed": 1, "start": "2026-03-05"}),
]
ORDERS = [
    ("PUT", "overrides/R1", {"rate_vph": 300, "duration_min": 60, "note": "roadworks"}),
    ("POST", "incidents", {"link": "D", "at_km": 0.8, "severity": 0.1, "duration_min": 60}),
    ("PUT", "detectors/SB", {"failed": True, "note": "a cut cable"}),
]
VIEWS = ("overrides", "incidents", "detectors", "alarms", "trial", "control")


def peak(folder):
    """The store is copied as a kill would leave it, with batches after its last checkpoint."""
    road, steps = road_of(ROAD), []
    plant = MacroscopicPlant(scenario_of(DEMANDS, 20, road), 0)
    rates_vph = road.origin_capacity_vph.copy()

    def send(method, route, body):
        return client.request(method, f"{URL}/{route}", json=body).raise_for_status().json()

    def step():
        """The ramps have counts alone, and SX is locked on."""
        given = plant.advance(rates_vph)[1]
        readings = [it._replace(queue_veh=None) for it in given.readings if it.detector != "SX"]
        batch = batch_json(replace(given, readings=(*readings, Reading("SX", 3000, 80, 100))))
        steps.append({"batch": batch, "answer": send("POST", "measurements", batch)})
        rates_vph[1:] = [it["rate_vph"] for it in steps[-1]["answer"]["rates"]]

    with in_process(folder, ROAD, SETTINGS, lockstep=True) as client:
        key = client.registry.keys.add("desk", Role.OPERATE, "admin")
        client.registry.keys.refresh()
        client.headers["Authorization"] = f"Bearer {key}"
        for n in range(30):
            for request in {0: FIRST, 8: ORDERS}.get(n, ()):
                send(*request)
            if n == 27:
                send("POST", f"alarms/{send('GET', 'alarms', None)[0]['id']}/acknowledge", {})
            step()
        views = {it: send("GET", it, None) for it in VIEWS}
        with client.registry.database.reading() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(folder / "peak.sqlite"),))
        for _ in range(3):
            step()
    seen = {"network": ROAD, "settings": SETTINGS, "key": key, "views": views}
    return seen | {"last": steps[29], "next": steps[30:]}


if __name__ == "__main__":
    assert STATE_FORMAT == 3
    with tempfile.TemporaryDirectory() as scratch:
        contents = {"peak.json.gz": json.dumps(peak(Path(scratch)), indent=1).encode()}
        contents["peak.sqlite.gz"] = Path(scratch, "peak.sqlite").read_bytes()
    for name, content in contents.items():
        Path(sys.argv[1], name).write_bytes(gzip.compress(content, mtime=0))
