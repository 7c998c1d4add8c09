"""The real server, on loopback."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import pytest

from evaluation.plant import MetanetPlant
from evaluation.simulation import simulate
from evaluation.trace import Tracer
from recordings.recording import Recording
from tests.roads import CORRIDOR, SURGE, batch_at, jam_readings, road_of, scenario_of

NETWORK = "/v1/networks/corridor"


@contextmanager
def serving(folder, *arguments):
    (folder / "road.yaml").write_text(CORRIDOR)
    command = [sys.executable, "-m", "rampctl", "serve", "road.yaml", "--port", "0", *arguments]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as server:
        try:
            line = next(it for it in server.stderr if "Serving" in it)
            url = re.search(r"http://127\.0\.0\.1:\d+", line).group()
            with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
                client.server = server
                yield client
        finally:
            server.terminate()
            rest = server.stderr.read()
        assert "Traceback" not in rest


def body(batch):
    readings = [{k: v for k, v in it._asdict().items() if v is not None} for it in batch.readings]
    return {"time": batch.time.isoformat(), "interval_s": batch.interval_s, "readings": readings}


def post(client, seconds):
    return client.post(f"{NETWORK}/measurements", json=body(batch_at(seconds, *jam_readings())))


def eventually(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_the_loop_closes_over_http_exactly_as_in_process(tmp_path):
    scenario = scenario_of(SURGE, minutes=30)
    plant = MetanetPlant(scenario, seed=3)
    tracer, rates = Tracer(plant.model), scenario.road.origin_capacity_vph
    with serving(tmp_path, "--lockstep", "--horizon-min", "20", "--data", "kept") as client:
        assert client.get("/healthz").json() == {"status": "ok"}
        for route in ("rates", "state", "forecast", "plan"):
            assert client.get(f"{NETWORK}/{route}").status_code == 404
        while not plant.is_finished:
            truth, batch = plant.advance(rates)
            tracer.add(batch.time, truth, rates)
            answer = client.post(f"{NETWORK}/measurements", json=body(batch)).json()
            rates = np.array([4400, answer["rates"][0]["rate_vph"]])
        assert client.get(f"{NETWORK}/rates").json() == answer
        state, forecast, plan = (
            client.get(f"{NETWORK}/{it}").json() for it in ("state", "forecast", "plan")
        )
    densities = [it["density_veh_km_lane"] for it in state["segments"]]
    assert np.abs(densities - truth.after.density[-1]).mean() < 2.5
    assert forecast["demand_vph"]["ramp"] == pytest.approx([500] * 20, abs=100)
    assert len(plan["ramps"][0]["flow_vph"]) == 20

    trace = tracer.trace("http")
    local = simulate(scenario, "hierarchical", {"horizon_min": 20}, seed=3)
    np.testing.assert_array_equal(trace.rate_vph, local.rate_vph)
    assert trace.criteria.tts_veh_h < simulate(scenario, "none", {}, seed=3).criteria.tts_veh_h
    assert len(Recording((tmp_path / "kept" / "corridor").iterdir(), road_of().network)) == 60


@pytest.mark.skipif(sys.platform != "linux", reason="finds the optimiser's process in /proc")
def test_a_stuck_or_dead_optimiser_costs_no_answer(tmp_path):
    with serving(tmp_path, "--horizon-min", "20") as client:
        client.get("/healthz")
        tasks = Path(f"/proc/{client.server.pid}/task").glob("*/children")
        children = [int(pid) for task in tasks for pid in task.read_text().split()]
        (worker,) = [
            it for it in children if "spawn_main" in Path(f"/proc/{it}/cmdline").read_text()
        ]
        os.kill(worker, signal.SIGSTOP)
        assert post(client, 30).json()["rates"][0]["cause"] == "fallback"
        os.kill(worker, signal.SIGKILL)
        clock = iter(range(60, 100_000, 30))
        eventually(lambda: "replaced" in str(post(client, next(clock)).json()["warnings"]))
        for _ in range(2):
            assert post(client, next(clock)).status_code == 200
        eventually(lambda: client.get(f"{NETWORK}/plan").status_code == 200)
        assert post(client, next(clock)).json()["rates"][0]["cause"] != "fallback"


def test_bad_requests_and_a_damaged_store(tmp_path):
    (tmp_path / "corridor").mkdir()
    (tmp_path / "corridor" / "2026-03-04.csv").write_text("not a recording\n" * 20)
    with serving(tmp_path, "ring", "--strategy", "alinea", "--data", ".") as client:
        assert [it["name"] for it in client.get("/v1/networks").json()] == ["corridor", "ring"]
        assert "/v1/networks/{name}/measurements" in client.get("/openapi.json").json()["paths"]

        good = body(batch_at(30, *jam_readings()))
        good["readings"][0] |= {"flow_vph": "n/a", "speed_kmh": float("inf"), "ocupancy_pct": 3}
        good["readings"].append({"detector": 77, "count": 4})
        headers = {"content-type": "application/json"}
        answer = client.post(f"{NETWORK}/measurements", content=json.dumps(good), headers=headers)
        assert answer.json()["rates"][0]["metering"]
        for part in (
            "SA: flow_vph",
            "SA: speed_kmh",
            "ignored: 77",
            "Did you mean 'occupancy_pct'",
        ):
            assert part in " ".join(answer.json()["warnings"])

        assert post(client, 60).json() == post(client, 60).json()
        refusals = [
            (post(client, 30), 409, "before the last batch"),
            (client.get("/v1/networks/corridr/rates"), 404, "Did you mean 'corridor'"),
            (
                client.post(f"{NETWORK}/measurements", content="{", headers=headers),
                422,
                "valid JSON",
            ),
            (client.post(f"{NETWORK}/measurements", data={"a": "b"}), 422, "Content-Type"),
        ]
        for key, value in [
            ("time", "2026-03-05T16:00"),
            ("time", "9999-12-31T23:59Z"),
            ("interval_s", 0),
        ]:
            request = body(batch_at(90)) | {key: value}
            refusals.append((client.post(f"{NETWORK}/measurements", json=request), 422, key))
        for response, status, detail in refusals:
            assert response.status_code == status
            assert response.headers["content-type"] == "application/problem+json"
            assert detail in response.json()["detail"]
