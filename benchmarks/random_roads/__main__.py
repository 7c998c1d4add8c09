"""Strategies on random roads, against no control and against a rule that knows the capacities.

python -m benchmarks.random_roads FIRST LAST OUT [STRATEGY...] [--workers N]

Recordings and calibrations that OUT already holds are used again. The run `no-plan` is
`hierarchical` with every ramp left to the bottlenecks ahead of it. Delays are in veh·h.
"""

import argparse
import json
from pathlib import Path

from benchmarks.random_roads.judging import judge, summary
from evaluation.studies.pool import in_processes


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("out", type=Path)
    parser.add_argument("strategies", nargs="*", default=["alinea", "hierarchical"])
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if not 0 <= given.first <= given.last:
        parser.error("give the roads' numbers in rising order, from 0 up.")
    numbers = range(given.first, given.last + 1)
    tasks = {road: (road, given.out, given.strategies) for road in numbers}
    rows = {}
    for number, row in in_processes(judge, tasks, given.workers):
        rows[number] = row
        print(json.dumps(row), flush=True)
    failed = sum(not it["calibrated"] for it in rows.values())
    print(f"Calibration failed on {failed} of {len(rows)} roads")
    for name, figures in summary([rows[it] for it in tasks]).items():
        print(f"{name:14}", figures)


if __name__ == "__main__":
    main()
