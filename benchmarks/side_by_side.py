"""The speed of this checkout beside that of the first release, in one run.

python -m benchmarks.side_by_side OUT [--i210 FOLDER] [--rounds N] [--part NAME]...

It installs that release in OUT. The two take turns, as a machine's speed drifts, and the best round
of each counts. So the compiling of models, which only the first round needs, does not.
"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path

from benchmarks.answer_times import answer_times

RELEASE = "610681e"
CHECKOUT = Path(__file__).parents[1]

Figures = dict[str, float]


def installed_release(out: Path) -> str:
    """The Python of an environment that has the release, with the libraries that it pinned."""
    source, python = out / RELEASE, out / "env" / "bin" / "python"
    if not (done := out / "installed").exists():
        source.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=CHECKOUT)
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        subprocess.run([sys.executable, "-m", "venv", out / "env"], check=True)
        pip = [python, "-m", "pip", "install", "--quiet", "-c", source / "constraints.txt"]
        subprocess.run([*pip, source], check=True)
        done.touch()
    return str(python)


def ring(python: str) -> Figures:
    # -I keeps this checkout off the release's path.
    return json.loads(subprocess.check_output([python, "-I", CHECKOUT / "benchmarks/probe.py"]))


def answers(python: str) -> Figures:
    found = asdict(answer_times(python))
    return {
        "a stored answer, median, ms": found["idle_median_ms"],
        "a stored answer while solving, 99th percentile, ms": found["solving_p99_ms"],
    }


def command(*arguments: object, python: str) -> Figures:
    began = time.perf_counter()
    words = [python, "-I", "-m", "rampctl", *map(str, arguments)]
    subprocess.run(words, check=True, capture_output=True)
    return {f"{arguments[0]} on I-210, s": time.perf_counter() - began}


def parts(i210: Path | None, out: Path) -> dict[str, Callable[..., Figures]]:
    found: dict[str, Callable[..., Figures]] = {"ring": ring, "answers": answers}
    if i210:
        monday, tuesday, wednesday = (i210 / f"2014-02-0{day}.csv.gz" for day in (3, 4, 5))
        network = i210 / "network.yaml"
        replay = "replay", network, wednesday, "--history", tuesday, "--out", out / "replay"
        calibrate = "calibrate", network, monday, tuesday, "--out", out / "calibrated.yaml"
        found |= {it[0]: partial(command, *it) for it in (replay, calibrate)}
    return found


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("out", type=Path)
    parser.add_argument("--i210", type=Path)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument(
        "--part", action="append", choices=["ring", "answers", "replay", "calibrate"]
    )
    given = parser.parse_args()
    pythons, known = (installed_release(given.out), sys.executable), parts(given.i210, given.out)
    for part in given.part or known:
        rounds = [[known[part](python=it) for it in pythons] for _ in range(given.rounds)]
        for name in rounds[0][0]:
            then, now = (min(it[name] for it in own) for own in zip(*rounds, strict=True))
            print(f"{name}: {then:.1f} then, {now:.1f} now: {then / now:.2f} times", flush=True)


if __name__ == "__main__":
    main()
