"""The service over a week, and under kills, fed by the simulated ring over loopback.

python -m benchmarks.service [memory] [kills]

`kills` needs PostgreSQL's programs.
"""

import csv
import io
import random
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil

from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.scenarios.scenario import Scenario, load_scenario
from evaluation.scenarios.scenario_file import BUNDLED
from roadside.client import batch_json
from tests.servers import Postgres, Server, eventually

HISTORY = [
    word for path in sorted(BUNDLED.glob("ring/history/*")) for word in ("--history", str(path))
]
ROUTE = "/v1/networks/ring"

Json = dict[str, Any]


class ObedientPlant:
    """A simulated road, by default the ring, that obeys the service's answers."""

    def __init__(self, scenario: Scenario | None = None, seed: int = 0) -> None:
        scenario = scenario or load_scenario("ring")
        self.plant, self.layout = MacroscopicPlant(scenario, seed), scenario.road
        self.obey({"rates": []})

    def batches(self) -> Iterator[Json]:
        while not self.plant.is_finished:
            yield batch_json(self.plant.advance(self._rates_vph)[1])

    def obey(self, answer: Json) -> None:
        given = {rate["ramp"]: rate["rate_vph"] for rate in answer["rates"]}
        origins = self.layout.network.origins
        self._rates_vph = np.array(
            [given.get(origin.id, origin.capacity_vph) for origin in origins]
        )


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


def afternoons(count: int) -> Iterator[ObedientPlant]:
    """The ring's four hours, again and again without a gap."""
    ring = load_scenario("ring")
    for n in range(count):
        yield ObedientPlant(
            replace(ring, start=ring.start + n * timedelta(seconds=ring.duration_s)), n
        )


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
    """Compares the answers of a service that is killed with an unbroken run's, in lockstep."""
    with Server(folder, "ring", *HISTORY, "--lockstep") as server:
        road, unbroken = ObedientPlant(), []
        for batch in road.batches():
            unbroken.append((batch, timed_post(server, batch)[0]))
            road.obey(unbroken[-1][1])
    _with_kills(folder, unbroken, None, 50)
    with Postgres() as postgres:
        _with_kills(folder, unbroken, postgres, 10)


def _with_kills(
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


PARTS = {part.__name__: part for part in (memory, kills)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        print(f"\n{name}")
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](Path(scratch))
