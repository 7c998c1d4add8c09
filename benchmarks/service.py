"""The service on loopback, fed by the simulated ring over HTTP.

python -m benchmarks.service [latency] [rings] [memory] [kills]
"""

import csv
import io
import random
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil

from evaluation.client import batch_json
from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.scenarios.scenario import Scenario, load_scenario
from evaluation.scenarios.scenario_file import BUNDLED
from tests.servers import Postgres, Server, eventually

RING = load_scenario("ring")
HISTORY = [word for path in RING.history for word in ("--history", str(path))]
ROUTE = "/v1/networks/ring"

Json = dict[str, Any]


class Road:
    """A plant that obeys the answers."""

    def __init__(self, scenario: Scenario = RING, seed: int = 0) -> None:
        self.plant, self._rates_vph = (
            MacroscopicPlant(scenario, seed),
            RING.road.origin_capacity_vph,
        )

    def batches(self) -> Iterator[Json]:
        while not self.plant.is_finished:
            yield batch_json(self.plant.advance(self._rates_vph)[1])

    def obey(self, answer: Json) -> None:
        self._rates_vph = np.array([it["rate_vph"] for it in answer["rates"]])


def timed_post(server: Server, batch: Json, route: str = ROUTE) -> tuple[Json, float]:
    request = server.build_request("POST", f"{route}/measurements", json=batch)
    began = time.perf_counter()
    response = server.send(request)
    return response.raise_for_status().json(), 1000 * (time.perf_counter() - began)


def spread(times_ms: list[float]) -> str:
    median, p99, worst = np.percentile(times_ms, [50, 99, 100])
    return f"{len(times_ms)} answers: median {median:.0f}, p99 {p99:.0f}, worst {worst:.0f} ms"


def memory_mb(server: Server) -> tuple[float, float]:
    own = psutil.Process(server.process.pid).memory_info().rss
    return own / 1e6, sum(it.memory_info().rss for it in server.optimisers()) / 1e6


def afternoons(count: int) -> Iterator[Road]:
    """The ring's four hours, again and again without a gap."""
    for n in range(count):
        yield Road(replace(RING, start=RING.start + n * timedelta(seconds=RING.duration_s)), n)


def latency(folder: Path) -> None:
    """A batch every 60 ms, so that one plan follows another. Idle is `alinea`, which needs none."""
    with Postgres() as postgres:
        for store in ("SQLite", "PostgreSQL"):
            for strategy in ("alinea", "hierarchical"):
                times_ms: list[float] = []
                where = ["--data", strategy] if store == "SQLite" else ["--database", postgres.url]
                with Server(folder, "ring", *HISTORY, *where, "--strategy", strategy) as server:
                    for seed in range(4):
                        server.post(f"{ROUTE}/reset")
                        times_ms += _paced_day(server, Road(seed=seed), strategy != "alinea")
                print(store, strategy, spread(times_ms), flush=True)


def _paced_day(server: Server, road: Road, only_while_solving: bool) -> list[float]:
    """An answer counts as busy if a plan was being solved just before it, or just after."""
    times_ms, was_solving = [], False
    for n, batch in enumerate(road.batches()):
        began = time.monotonic()
        answer, took_ms = timed_post(server, batch)
        is_solving = "rampctl_plans_in_progress 1" in server.get("/metrics").text
        if n == 0 and only_while_solving:
            eventually(lambda: server.get(f"{ROUTE}/plan").status_code == 200)
        elif not only_while_solving or was_solving or is_solving:
            times_ms.append(took_ms)
        was_solving = is_solving
        road.obey(answer)
        time.sleep(max(0, began + 0.06 - time.monotonic()))
    return times_ms


def rings(folder: Path) -> None:
    """Twenty rings that all post at the same moment. A shorter period stands for more rings."""
    text, names = (BUNDLED / "ring/network.yaml").read_text(), [f"ring{n}" for n in range(20)]
    for name in names:
        (folder / f"{name}.yaml").write_text(text.replace("name: ring", f"name: {name}"))
    roads = [Road(seed=n) for n in range(len(names))]
    feeds = [road.batches() for road in roads]
    files = [f"{name}.yaml" for name in names]
    with (
        Server(folder, *files, *HISTORY[:2], "--data", "kept") as server,
        ThreadPoolExecutor(20) as pool,
    ):
        for period_s, rounds in ((2, 45), (30, 4), (3, 30), (1.5, 40), (1, 45)):
            times_ms, planned, late, plans = [], [], 0, _plans(server)
            for _ in range(rounds):
                began = time.monotonic()
                batches, routes = map(next, feeds), (f"/v1/networks/{it}" for it in names)
                results = pool.map(lambda *it: timed_post(server, *it), batches, routes)
                for road, (answer, took_ms) in zip(roads, results, strict=True):
                    road.obey(answer)
                    times_ms.append(took_ms)
                    planned.append(answer["level"] == "hierarchical" and answer["stored"])
                late += time.monotonic() - began > period_s
                time.sleep(max(0, began + period_s - time.monotonic()))
            print(
                f"period {period_s} s, like {20 * 30 / period_s:.0f} rings: {spread(times_ms)}; "
                f"{late} rounds late; {np.mean(planned):.1%} planned and stored; a plan per "
                f"{rounds * 20 / 2 / max(_plans(server) - plans, 1):.1f} min of each ring; "
                f"{sum(memory_mb(server)):.0f} MB",
                flush=True,
            )


def _plans(server: Server) -> float:
    lines = server.get("/metrics").text.splitlines()
    return sum(float(it.split()[-1]) for it in lines if it.startswith("rampctl_plan_seconds_count"))


def memory(folder: Path) -> None:
    with Server(folder, "ring", *HISTORY, "--data", "kept", "--keep-days", "2") as server:
        for n, road in enumerate(afternoons(7 * 6), 1):
            for batch in road.batches():
                road.obey(timed_post(server, batch)[0])
            for view in ("speeds", "state", "detectors", "plan"):
                server.get(f"{ROUTE}/{view}")
            if n % 6 == 0:
                stored_mb = sum(it.stat().st_size for it in folder.glob("kept/*.sqlite*")) / 1e6
                service_mb, optimiser_mb = memory_mb(server)
                print(
                    f"day {n // 6}: service {service_mb:.0f}, optimiser {optimiser_mb:.0f}, "
                    f"database {stored_mb:.0f} MB",
                    flush=True,
                )


def kills(folder: Path) -> None:
    """In lockstep, against an unbroken run."""
    with Server(folder, "ring", *HISTORY, "--lockstep") as server:
        road, unbroken = Road(), []
        for batch in road.batches():
            unbroken.append((batch, timed_post(server, batch)[0]))
            road.obey(unbroken[-1][1])
    _under_fire(folder, unbroken, None, 50)
    with Postgres() as postgres:
        _under_fire(folder, unbroken, postgres, 10)


def _under_fire(
    folder: Path, unbroken: list[tuple[Json, Json]], postgres: Postgres | None, count: int
) -> None:
    where = ["--database", postgres.url, "--takeover-s", "2"] if postgres else ["--data", "kept"]
    chance, killed, optimisers, unstored, differing, lost = random.Random(0), 0, 0, 0, 0, 0
    # Each kill is armed at a random batch, and falls at a random moment soon after.
    armed_at = sorted(chance.sample(range(len(unbroken) - 30), count))
    acknowledged: set[str] = set()
    with Server(folder, "ring", *HISTORY, "--lockstep", *where) as server:
        timer = None
        for n, (batch, expected) in enumerate(unbroken):
            while True:
                if timer is None and armed_at and armed_at[0] <= n:
                    timer = threading.Timer(chance.uniform(0, 0.12), server.process.kill)
                    timer.start()
                    armed_at.pop(0)
                try:
                    answer = timed_post(server, batch)[0]
                    break
                except httpx.TransportError:
                    server.kill()
                    server.start()
                    timer, killed = None, killed + 1
                    lost += len(acknowledged - _stored_times(server))
            differing += answer["rates"] != expected["rates"]
            unstored += not answer["stored"]
            acknowledged |= {answer["time"]} if answer["stored"] else set()
            if n % 100 == 50 and timer is None:
                optimisers += len([it.kill() for it in server.optimisers()])
            if postgres and n == 200:
                armed_at, held = [], armed_at  # the service holds what it could not store
                timer = timer and timer.cancel()
                postgres.crash()
            if postgres and n == 210:
                postgres.start()
                eventually(lambda: server.get("/readyz").json()["storage"] == "ok")
                armed_at = held
        stored = _stored_times(server)
    print(
        f"{'PostgreSQL' if postgres else 'SQLite'}: {killed} kills, {optimisers} of the optimiser; "
        f"{unstored} answers marked as not stored; {lost + len(acknowledged - stored)} "
        f"acknowledged batches lost; {len(stored)} of {len(unbroken)} stored; "
        f"{differing} answers differ",
        flush=True,
    )


def _stored_times(server: Server) -> set[str]:
    text = server.get(f"{ROUTE}/rates.csv").raise_for_status().text
    return {row["time"] for row in csv.DictReader(io.StringIO(text))}


PARTS = {it.__name__: it for it in (latency, rings, memory, kills)}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        print(f"\n{part}")
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](Path(scratch))
