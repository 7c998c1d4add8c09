"""How long the ring waits for a stored answer, over loopback.

python -m benchmarks.answer_times [PYTHON]

PYTHON is that of another environment, whose service is then measured in turn with ours.
"""

import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from benchmarks.service import HISTORY, ROUTE, Road, timed_post
from tests.servers import Postgres, Server, eventually

PACE_S = 0.06  # a batch this often, so that one plan follows another


@dataclass(frozen=True)
class AnswerTimes:
    idle_median_ms: float
    idle_p99_ms: float
    solving_median_ms: float
    solving_p99_ms: float
    solving_answers: int


def answer_times(
    python: str = sys.executable, days: int = 2, database_url: str | None = None
) -> AnswerTimes:
    """Of the service that `python` has installed, on SQLite unless a URL is given.

    Idle is one afternoon under `alinea`, which needs no plans. Each of `days` takes 30 s.
    """
    where = ["--database", database_url] if database_url else ["--data", "kept"]
    idle_ms = _paced_days(python, [*where, "--strategy", "alinea"], 1, only_while_solving=False)
    solving_ms = _paced_days(python, where, days, only_while_solving=True)
    figures = np.percentile(idle_ms, [50, 99]), np.percentile(solving_ms, [50, 99])
    return AnswerTimes(*np.round(figures, 1).ravel().tolist(), len(solving_ms))


def _paced_days(
    python: str, arguments: Sequence[str], days: int, only_while_solving: bool
) -> list[float]:
    times_ms = []
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder), "ring", *HISTORY, *arguments, python=python) as server,
    ):
        for seed in range(days):
            server.post(f"{ROUTE}/reset")
            times_ms += _paced_day(server, Road(seed=seed), only_while_solving)
    return times_ms


def _paced_day(server: Server, road: Road, only_while_solving: bool) -> list[float]:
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


def in_turn(pythons: Sequence[str]) -> None:
    """Each batch goes to every service, so that all meet the same load on a busy machine."""
    arguments = "ring", *HISTORY, "--data", "kept", "--strategy", "alinea"
    with ExitStack() as stack:
        folders = [Path(stack.enter_context(tempfile.TemporaryDirectory())) for _ in pythons]
        servers = [
            stack.enter_context(Server(folder, *arguments, python=python))
            for folder, python in zip(folders, pythons, strict=True)
        ]
        processes = [psutil.Process(it.process.pid) for it in servers]
        road, times_ms, busy_s = Road(), [], []
        for batch in road.batches():
            answers, took_ms = zip(*(timed_post(it, batch) for it in servers), strict=True)
            road.obey(answers[-1])
            times_ms.append(took_ms)
            busy_s.append([sum(it.cpu_times()[:2]) for it in processes])
    print(f"In turn, at a load of {psutil.getloadavg()[0]:.1f}")
    print("Median ms", np.median(times_ms, axis=0).round(1))
    print("Mean processor ms", (1000 * np.diff(busy_s, axis=0).mean(axis=0)).round(1), flush=True)


if __name__ == "__main__":
    executables = *sys.argv[1:], sys.executable
    in_turn(executables)
    for executable in executables:
        print(executable, "SQLite", answer_times(executable), flush=True)
        with Postgres() as postgres:
            print(executable, "PostgreSQL", answer_times(executable, 2, postgres.url), flush=True)
