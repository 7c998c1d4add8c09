"""Made the files beside it. It runs on commit 610681e alone, and they must never be remade later.

git worktree add ../release-1 610681e
PYTHONPATH=../release-1 python tests/data/release-1/make.py
"""

import gzip
import json
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import msgpack
import numpy as np
from evaluation.client import batch_json

import evaluation
from control_loop.checkpoints import STATE_FORMAT, Checkpoints
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from direct_control.catalogue import strategies
from evaluation.plants.macroscopic import MacroscopicPlant
from rampctl import Proposal, Strategy
from recordings.archive import Archive
from tests.roads import road_of, scenario_of
from tests.servers import Server, rampctl

HERE = Path(__file__).resolve().parent
ROAD = """\
name: peak
timezone: Europe/Amsterdam
model: {free_speed_kmh: 102, critical_density_veh_km_lane: 33.5}
links:
  - {id: A, from: a, to: b, length_km: 1, lanes: 2}
  - {id: B, from: b, to: c, length_km: 1, lanes: 2}
  - {id: C, from: c, to: d, length_km: 1, lanes: 2}
  - {id: D, from: d, to: e, length_km: 1, lanes: 2}
origins:
  - {id: main, node: a, lanes: 2, capacity_vph: 4400}
  - {id: R1, node: b, capacity_vph: 1800, meter: {max_queue_veh: 80}}
  - {id: R2, node: c, capacity_vph: 1800, meter: {max_queue_veh: 80}}
  - {id: R3, node: d, capacity_vph: 1800, meter: {max_queue_veh: 80}}
exits: [{id: out, node: c, share: 0.1}, {id: end, node: e}]
detectors:
  - {id: SA, link: A, at_km: 0.2}
  - {id: SB, link: B, at_km: 0.2}
  - {id: SC, link: C, at_km: 0.2}
  - {id: SD, link: D, at_km: 0.2}
  - {id: R1-out, origin: R1, role: passage}
  - {id: R2-in, origin: R2, role: arrival}
  - {id: R2-out, origin: R2, role: passage}
  - {id: R3-in, origin: R3, role: arrival}
  - {id: R3-out, origin: R3, role: passage}
"""
DEMANDS = {0: [2800, 400, 400, 500], 4: [3200, 600, 800, 1000], 35: [2200, 300, 300, 300]}
SERVE = ["--data", "data", "--lockstep", "--horizon-min", "15", "--set", "iterations=10"]
URL = "/v1/networks/peak"
ORDERS = [
    ("PUT", "overrides/R1", {"rate_vph": 500, "duration_min": 60, "note": "roadworks"}),
    ("POST", "incidents", {"link": "D", "at_km": 0.8, "severity": 0.1, "duration_min": 60}),
    ("PUT", "detectors/SB", {"failed": True, "note": "a cut cable"}),
]
VIEWS = ("overrides", "incidents", "detectors", "state", "plan", "recording.csv", "rates.csv")


def run(*arguments):
    done = rampctl(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def write(name, content):
    (HERE / name).write_bytes(gzip.compress(content, mtime=0))


def plant_of(minutes, interval_s=30):
    return MacroscopicPlant(scenario_of(DEMANDS, minutes, road_of(ROAD), interval_s=interval_s), 0)


def record_the_day_before():
    plant, road = plant_of(60, interval_s=300), road_of(ROAD)
    archive, batches = Archive(Path("days"), road.network), []
    while not plant.is_finished:
        batch = plant.advance(road.origin_capacity_vph)[1]
        batches.append(replace(batch, time=batch.time - timedelta(days=1)))
        archive.append(batches[-1])
    return batches


def store_in_a_peak():
    """The service is killed after 15 minutes. A second one then answers the batches after."""
    roles = ("read", "feed", "operate")
    keys = {it: run("keys", "add", it, "--role", it, "--data", "data") for it in roles}
    keys["revoked"] = run("keys", "add", "revoked", "--role", "read", "--data", "data")
    run("keys", "revoke", "revoked", "--data", "data")
    plant, rates_vph, steps = plant_of(20), road_of(ROAD).origin_capacity_vph.copy(), []

    def step():
        batch = batch_json(plant.advance(rates_vph)[1])
        answer = server.post(f"{URL}/measurements", json=batch).raise_for_status().json()
        rates_vph[1:] = [it["rate_vph"] for it in answer["rates"]]
        steps.append({"batch": batch, "answer": answer})

    with Server(".", "road.yaml", "--history", "days/2026-03-04.csv", *SERVE) as server:
        server.headers["Authorization"] = f"Bearer {keys['operate']}"
        for n in range(30):
            for method, route, body in ORDERS if n == 20 else ():
                server.request(method, f"{URL}/{route}", json=body).raise_for_status()
            step()
        views = {it: server.get(f"{URL}/{it}").raise_for_status().text for it in VIEWS}
        audit = server.get("/v1/audit").json()
        server.kill()
        with closing(sqlite3.connect("data/rampctl.sqlite")) as database:
            database.execute("VACUUM INTO 'peak.sqlite'")
        run("export", "peak", "--data", "data", "--out", "export")
        server.start()
        for _ in range(4):
            step()
    seen = {
        "serve": SERVE,
        "keys": keys,
        "views": views,
        "audit": audit,
        "export": {it.name: it.read_text() for it in sorted(Path("export").iterdir())},
        "last": steps[29],
        "next": steps[30:],
    }
    write("peak.sqlite.gz", Path("peak.sqlite").read_bytes())
    write("peak.json.gz", json.dumps(seen, indent=1).encode())


class Counting(Strategy):
    remembered = ("_seen", "seen")

    def start(self):
        self._seen, self.seen = np.zeros(1), {"batches": 0}

    def rate(self, ramp):
        self._seen = np.append(self._seen, len(self._seen))
        self.seen["batches"] += 1
        return Proposal(600)


def checkpoint_with_a_jump_on_trial(history):
    """After six batches, and a seventh that is stamped a year ahead."""
    strategies()["counting"] = Counting
    chosen = {"horizon_min": 10, "iterations": 3, "R1.strategy": "counting", "R2.strategy": "mfac"}
    loop, plant = ControlLoop(road_of(ROAD), Settings.of(chosen), history=history), plant_of(20)
    for _ in range(6):
        loop.step(plant.advance(loop.rates_vph())[1])
    batch = plant.advance(loop.rates_vph())[1]
    loop.step(replace(batch, time=batch.time + timedelta(days=365)))
    content = {"network": ROAD, "settings": chosen, "parts": Checkpoints(loop).changes()[0]}
    write("jump.msgpack.gz", msgpack.packb(content))


def files_of_the_commands():
    corridor = Path(evaluation.__file__).parent / "bundled" / "corridor"
    recorded = corridor / "history" / "2026-03-04.csv.gz"
    # Its calibrated network has a `merge`.
    run("timetable", corridor / "calibrated.yaml", recorded, "--out", HERE / "corridor.yaml")
    run("calibrate", "road.yaml", "days/2026-03-04.csv", "--out", "fitted.yaml")
    run("what-if", "fitted.yaml", "days/2026-03-04.csv", "--strategy", "none", "--out", "what-if")
    run("train", "what-if", "--days", 1, "--epochs", 2, "--workers", 1, "--out", "armc.yaml")
    shutil.copy("armc.yaml", HERE)
    (HERE / "what-if").mkdir(exist_ok=True)
    scenario = Path("what-if/scenario.yaml")
    for it in scenario.parent.iterdir():
        if it == scenario or it.name in scenario.read_text().split():
            shutil.copy(it, HERE / "what-if")


if __name__ == "__main__":
    assert STATE_FORMAT == 1
    os.environ["PYTHONPATH"] = str(Path(evaluation.__file__).resolve().parents[1])
    os.environ["LOGNAME"] = "admin"  # for the audit trail
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("road.yaml").write_text(ROAD)
        day_before = record_the_day_before()
        store_in_a_peak()
        checkpoint_with_a_jump_on_trial(day_before)
        files_of_the_commands()
