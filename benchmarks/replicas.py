"""Three replicas on one PostgreSQL, under load and under `kill -9` at random moments.

python -m benchmarks.replicas [KILLS]

Each request goes to a replica picked at random, as through a plain load balancer. It needs
PostgreSQL's programs.
"""

import json
import random
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import timedelta
from itertools import count
from pathlib import Path

import httpx
import psycopg

from benchmarks.service import Json, spread
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from evaluation.plants.macroscopic import MacroscopicPlant
from motorway.readings import Batch
from roadside.client import batch_json
from service.schemas.rates import RatesOut
from service.store.database import Database
from service.store.records import NetworkRecords
from tests import forks
from tests.roads import CORRIDOR, SURGE, road_of, scenario_of
from tests.servers import Postgres, Server, eventually

NAMES = [f"road{n}" for n in range(6)]
TAKEOVER_S, LONGEST_LIFE_S, PAUSE_S, PATIENCE_S = 2, 5.0, 0.2, 120
# The store ignores a row that it already has, so the database itself notes every try that commits.
NOTE_TRIES = """
    CREATE TABLE tries (network text, time bigint);
    CREATE FUNCTION note_try() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN INSERT INTO tries VALUES (NEW.network, NEW.time); RETURN NEW; END';
    CREATE TRIGGER note_try BEFORE INSERT ON batches FOR EACH ROW EXECUTE FUNCTION note_try()
"""
TWICE = "SELECT FROM tries GROUP BY network, time HAVING count(*) > 1"


class Feed:
    """One network's traffic centre. It sends a batch again until it has an answer."""

    def __init__(self, name: str, seed: int) -> None:
        scenario = scenario_of(SURGE, minutes=30)
        plant, self.name, self._random = MacroscopicPlant(scenario, seed), name, random.Random(seed)
        self._peak = [plant.advance(scenario.road.origin_capacity_vph)[1] for _ in range(60)]
        self.answers: list[Json] = []
        self.waits_ms: list[float] = []

    def batch(self, n: int) -> Batch:
        time_ = self._peak[0].time + timedelta(seconds=30 * n)
        return replace(self._peak[n % len(self._peak)], time=time_)

    def run(self, servers: Sequence[Server], stop: threading.Event) -> None:
        while not stop.wait(self._random.uniform(0, PAUSE_S)):
            body, began = batch_json(self.batch(len(self.answers))), time.monotonic()
            self.answers.append(eventually(lambda it=body: self._try(servers, it), PATIENCE_S))
            self.waits_ms.append(1000 * (time.monotonic() - began))

    def _try(self, servers: Sequence[Server], body: Json) -> Json | None:
        with suppress(httpx.TransportError):
            route = f"/v1/networks/{self.name}/measurements"
            response = self._random.choice(servers).post(route, json=body)
            if response.status_code != 503:
                return response.raise_for_status().json()
        return None

    def lost(self, database: Database) -> int:
        """Acknowledged answers that are not in the database, word for word."""
        stored = {
            (answer := json.loads(record.answer_json()))["time"]: answer | {"stored": True}
            for record in NetworkRecords(database, self.name).between(None, None)
        }
        for answer in stored.values():
            answer.pop("passed_vph", None)  # stored beside the answer, and never sent
        return sum(given["stored"] and stored.get(given["time"]) != given for given in self.answers)

    def unlike_an_unbroken_run(self) -> int:
        loop = ControlLoop(road_of(), Settings(strategy="alinea"))
        unbroken = (RatesOut.model_validate(loop.step(self.batch(n))) for n in count())
        return sum(
            ours["rates"] != theirs.model_dump(mode="json")["rates"]
            for ours, theirs in zip(self.answers, unbroken, strict=False)
        )


def even_out(event: str, servers: Sequence[Server]) -> None:
    def shares() -> list[int]:
        networks = (it.get("/readyz").json()["networks"] for it in servers)
        return [sum(it["in_control"] for it in own) for own in networks]

    began, even = time.monotonic(), [len(NAMES) // len(servers)] * len(servers)
    eventually(lambda: shares() == even)
    print(f"{event}: shares of {even} after {time.monotonic() - began:.1f} s", flush=True)


def kill_again_and_again(server: Server, kills: int, seed: int) -> None:
    chance = random.Random(seed)
    for _ in range(kills):
        time.sleep(chance.uniform(0, LONGEST_LIFE_S))
        server.kill()
        server.start(forked=True)


def main(folder: Path, postgres: Postgres, kills: int) -> None:
    for name in NAMES:
        (folder / f"{name}.yaml").write_text(CORRIDOR.replace("corridor", name))
    arguments = [f"{it}.yaml" for it in NAMES] + ["--database", postgres.url]
    arguments += ["--strategy", "alinea", "--takeover-s", str(TAKEOVER_S)]
    feeds, stop = [Feed(name, n) for n, name in enumerate(NAMES)], threading.Event()
    database = Database(postgres.url)
    with psycopg.connect(postgres.url, autocommit=True) as own, ExitStack() as stack:
        own.execute(NOTE_TRIES)
        servers = [stack.enter_context(Server(folder, *arguments, forked=True)) for _ in range(3)]
        pool = stack.enter_context(ThreadPoolExecutor(len(feeds) + len(servers)))
        stack.callback(stop.set)
        feeding = [pool.submit(it.run, servers, stop) for it in feeds]
        even_out("Three have started", servers)
        time.sleep(10)
        print("At peace:", spread([it for feed in feeds for it in feed.waits_ms]))
        servers[0].kill()
        even_out("One dies", servers[1:])
        servers[0].start(forked=True)
        even_out("One joins", servers)
        began, each = time.monotonic(), kills // len(servers)
        list(pool.map(kill_again_and_again, servers, [each] * len(servers), range(len(servers))))
        even_out(f"{each * len(servers)} kills in {time.monotonic() - began:.0f} s", servers)
        stop.set()
        for job in feeding:
            job.result()
        twice = own.execute(TWICE).rowcount
        terms = own.execute("SELECT sum(term) FROM leases").fetchone()
    answers = [it for feed in feeds for it in feed.answers]
    print("In all:", spread([it for feed in feeds for it in feed.waits_ms]))
    print(
        f"{terms and terms[0]} takeovers; {sum(not it['stored'] for it in answers)} answers "
        f"marked as not stored; {sum(it.lost(database) for it in feeds)} acknowledged and lost; "
        f"{twice} intervals stored twice; "
        f"{sum(it.unlike_an_unbroken_run() for it in feeds)} answers unlike an unbroken run's"
    )


if __name__ == "__main__":
    forks.CONTEXT.set_forkserver_preload([*forks.PRELOADED, "benchmarks.replicas"])
    with tempfile.TemporaryDirectory() as scratch, Postgres() as cluster:
        main(Path(scratch), cluster, int(sys.argv[1]) if sys.argv[1:] else 300)
