"""Which alarms the service raises on the ring: on normal days, and when nobody obeys the meters.

python -m benchmarks.alarms [SEEDS]
"""

import sys
import tempfile
from collections import Counter
from datetime import datetime
from pathlib import Path

from benchmarks.service import HISTORY, ROUTE, Json, ObedientPlant, timed_post
from evaluation.scenarios.scenario import load_scenario
from motorway.files.network_writer import stated
from tests.servers import Server

RINGS = ("ring", "signal-ring")
STRATEGIES = ("alinea", "hierarchical")


def raised(server: Server, road: ObedientPlant, is_obeyed: bool) -> list[Json]:
    """Each alarm of one afternoon, as it was first seen."""
    server.post(f"{ROUTE}/reset")
    alarms: dict[int, Json] = {}
    for batch in road.batches():
        answer, _ = timed_post(server, batch)
        if is_obeyed:
            road.obey(answer)
        alarms = {alarm["id"]: alarm for alarm in server.get(f"{ROUTE}/alarms").json()} | alarms
    return [alarms[it] for it in sorted(alarms)]


def report(label: str, alarms: list[Json]) -> None:
    print(f"{label}: {dict(Counter(it['kind'] for it in alarms)) or 'no alarm'}", flush=True)
    for alarm in alarms:
        since = datetime.fromisoformat(alarm["since"])
        print(f"  {since:%H:%M} {alarm['severity']} {alarm['message']}")


def main(seeds: int) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder), "ring", *HISTORY, "--lockstep") as server,
    ):
        for name in RINGS:
            scenario = load_scenario(name)
            server.put(ROUTE, json=stated(scenario.road.network)).raise_for_status()
            for strategy in STRATEGIES:
                server.patch(f"{ROUTE}/control", json={"strategy": strategy}).raise_for_status()
                for seed in range(seeds):
                    alarms = raised(server, ObedientPlant(scenario, seed), is_obeyed=True)
                    report(f"{name}, {strategy}, seed {seed}", alarms)
        report(
            f"{name}, {strategy}, meters ignored",
            raised(server, ObedientPlant(scenario), is_obeyed=False),
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2)
