"""How long the ring waits for a stored answer over loopback: idle, and while plans are solved.

python -m benchmarks.answer_times [--days N] [--postgresql]

The store is SQLite. With --postgresql it is then also PostgreSQL, whose programs must be installed.
"""

import argparse
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.service import HISTORY, ROUTE, ObedientPlant, timed_post
from tests.servers import Postgres, Server, eventually

PACE_S = 0.06  # a batch this often, so that one plan follows another


@dataclass(frozen=True)
class AnswerTimes:
    idle_median_ms: float
    idle_p99_ms: float
    solving_median_ms: float
    solving_p99_ms: float
    solving_answers: int


def answer_times(days: int, database_url: str | None = None) -> AnswerTimes:
    """Idle is one afternoon under `alinea`, which needs no plans. Each of `days` takes 30 s."""
    where = ["--database", database_url] if database_url else ["--data", "kept"]
    idle_ms = _paced_days([*where, "--strategy", "alinea"], 1, only_while_solving=False)
    solving_ms = _paced_days(where, days, only_while_solving=True)
    figures = np.percentile(idle_ms, [50, 99]), np.percentile(solving_ms, [50, 99])
    return AnswerTimes(*np.round(figures, 1).ravel().tolist(), len(solving_ms))


def _paced_days(arguments: Sequence[str], days: int, only_while_solving: bool) -> list[float]:
    times_ms = []
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder), "ring", *HISTORY, *arguments) as server,
    ):
        for seed in range(days):
            server.post(f"{ROUTE}/reset")
            times_ms += _paced_day(server, ObedientPlant(seed=seed), only_while_solving)
    return times_ms


def _paced_day(server: Server, road: ObedientPlant, only_while_solving: bool) -> list[float]:
    """An answer counts as busy if a plan was being solved just before it, or just after."""
    times_ms, was_solving = [], False
    for n, batch in enumerate(road.batches()):
        began = time.monotonic()
        answer, took_ms = timed_post(server, batch)
        assert answer["stored"]
        is_solving = "rampctl_plans_in_progress 1" in server.get("/metrics").text
        if n == 0 and only_while_solving:
            eventually(lambda: server.get(f"{ROUTE}/plan").status_code == 200)
        elif not only_while_solving or was_solving or is_solving:
            times_ms.append(took_ms)
        was_solving = is_solving
        road.obey(answer)
        time.sleep(max(0, began + PACE_S - time.monotonic()))
    return times_ms


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--days", type=int, default=2)
    parser.add_argument("--postgresql", action="store_true")
    given = parser.parse_args()
    print("SQLite", answer_times(given.days), flush=True)
    if given.postgresql:
        with Postgres() as postgres:
            print("PostgreSQL", answer_times(given.days, postgres.url))
