"""Every corridor of an IRIS inventory on one service, in its peak, in real time.

python -m benchmarks.region INVENTORY [MINUTES] [COPIES]

INVENTORY is an IRIS metro_config.xml, plain or gzipped. Ours is Minnesota DOT's, from the GitHub
repository Dkreitzer/Team_streprogen_Project1.

The traffic is invented. With COPIES, each corridor is served under that many names. They all get
its batches, and its simulated road obeys the first.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.service import Json, ObedientPlant, memory_mb, spread
from direct_control.local.fixed_time import segment_loads
from evaluation.scenarios.scenario import Scenario
from evaluation.scenarios.schedules import Schedule, read_initial_state
from motorway.errors import InputError
from motorway.files.network import Network
from motorway.files.network_writer import write_network
from motorway.importers import iris
from motorway.importers.corridor import ImportOptions
from motorway.importers.importing import import_network
from motorway.io.xml_stream import elements
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from tests.servers import Server

PERIOD_S, CONNECTIONS = 30, 8
START = datetime(2026, 3, 5, 22, tzinfo=UTC)  # 16:00 in Minnesota
UNSERVED_ROUNDS = 30  # in which the roads fill, before the service sees them
SETTLING_ROUNDS = 2
RAMP_SHARE = 0.5  # of its capacity, the most that a ramp brings
PEAK = {0: 0.9, 5: 1.15}  # from that minute on, as a share of what fills the road


def corridors(inventory: Path) -> Iterator[Network]:
    listed = list(elements(inventory, ["corridor"]))
    with patch.object(iris, "elements", lambda *_: iter(listed)):  # parse it once, not for each
        for corridor in listed:
            with suppress(InputError):
                name = f"{corridor.get('route')} {corridor.get('dir', '')}"
                yield import_network(inventory, ImportOptions(corridor=name))[0]


def peak(road: Road) -> Scenario:
    """Going downstream, each origin fills the road at its merge, as far as it can."""
    loads, demand_vph = segment_loads(road, road.default_shares), np.zeros(len(road.origin_ids))
    capacity_vph = road.capacity_vph(road.parameters)
    for n in np.argsort(road.merge_segment, kind="stable"):
        merge = road.merge_segment[n]
        present_vph = loads[merge] @ demand_vph
        most_vph = road.origin_capacity_vph[n] * (RAMP_SHARE if present_vph > 1 else 1)
        demand_vph[n] = np.clip(capacity_vph[merge] - present_vph, 100, most_vph)
    return Scenario(
        road.network.name,
        road,
        START,
        duration_s=86_400,
        demand_vph=Schedule(60.0 * np.array(list(PEAK)), np.outer(list(PEAK.values()), demand_vph)),
        share=Schedule(np.zeros(1), np.array([road.default_shares])),
        boundary_density=Schedule(np.zeros(1), np.zeros((1, len(road.end_exits)))),
        initial_state=read_initial_state(None, road),
        plant_parameters=road.parameters,
        history=(),
        incidents=(),
        interval_s=PERIOD_S,
        noise_share=0.04,
    )


def post_round(server: Server, bodies: dict[str, str], over_s: float) -> list[tuple[Json, float]]:
    """Each answer, with the milliseconds since its batch was due."""
    began, headers = time.monotonic(), {"content-type": "application/json"}

    def post(n: int, name: str) -> tuple[Json, float]:
        due = began + over_s * n / len(bodies)
        time.sleep(max(0, due - time.monotonic()))
        sent = server.post(
            f"/v1/networks/{name}/measurements", content=bodies[name], headers=headers
        )
        return sent.raise_for_status().json(), 1000 * (time.monotonic() - due)

    with ThreadPoolExecutor(CONNECTIONS) as pool:
        return list(pool.map(post, range(len(bodies)), bodies))


def samples(server: Server) -> dict[str, list[float]]:
    lines = server.get("/metrics").text.splitlines(keepends=True)
    found: dict[str, list[float]] = {}
    for family in text_string_to_metric_families(
        "".join(line for line in lines if "_plan" in line)
    ):
        for sample in family.samples:
            found.setdefault(sample.name.removeprefix("rampctl_"), []).append(sample.value)
    return found


def jam_speeds_kmh(road: Road) -> dict[str, float]:
    """By mainline station."""
    detectors = Detectors(road)
    speeds_kmh = detectors.jam_speed_kmh[detectors.mainline.detector]
    return dict(zip(detectors.mainline_ids, speeds_kmh.tolist(), strict=True))


def has_jam(batch: Json, jam_kmh: dict[str, float]) -> bool:
    return any(
        reading.get("speed_kmh", np.inf) < jam_kmh.get(reading["detector"], 0)
        for reading in batch["readings"]
    )


def serve(server: Server, roads: list[ObedientPlant], names: list[list[str]], rounds: int) -> None:
    """In turn, a round's batches come all at once, and spread over 25 s."""
    feeds = [road.batches() for road in roads]
    jam_kmh = [jam_speeds_kmh(road.layout) for road in roads]
    for _ in range(UNSERVED_ROUNDS):
        batches = [next(it) for it in feeds]
    times_ms: dict[float, list[float]] = {0: [], 25: []}
    ages_s, first = [], time.monotonic()
    processes = [psutil.Process(server.process.pid)]
    for n in range(rounds):
        time.sleep(max(0, first + n * PERIOD_S - time.monotonic()))
        texts, over_s = map(json.dumps, batches), 25 * (n % 2)
        bodies = {name: text for own, text in zip(names, texts, strict=True) for name in own}
        results = dict(zip(bodies, post_round(server, bodies, over_s), strict=True))
        answers, took_ms = zip(*results.values(), strict=True)
        for road, own in zip(roads, names, strict=True):
            road.obey(results[own[0]][0])
        batches, now = [next(it) for it in feeds], samples(server)
        jams = sum(map(has_jam, batches, jam_kmh))
        rates = [it for answer in answers for it in answer["rates"]]
        busy_s = [sum(it.cpu_times()[:2]) for it in processes + server.optimisers()]
        print(
            f"{n * PERIOD_S} s: {spread(list(took_ms))}; {sum(it['stored'] for it in answers)} "
            f"stored; {jams} roads jammed; {sum(it['metering'] for it in rates)} meters on; "
            f"{len(now.get('plan_age_seconds', ()))} plans, {now['plans_waiting'][0]:.0f} waiting; "
            f"processor seconds {np.round(busy_s)}; load {psutil.getloadavg()[0]:.1f}",
            flush=True,
        )
        if n >= SETTLING_ROUNDS:
            times_ms[over_s] += took_ms
            ages_s += now.get("plan_age_seconds", [])
        else:  # first batches may compile
            first = max(first, time.monotonic() - (n + 1) * PERIOD_S)
    solved, waited_s = sum(now["plan_seconds_count"]), now["plan_wait_seconds_sum"][0]
    print(f"All at once: {spread(times_ms[0])}\nSpread out: {spread(times_ms[25])}")
    print("Age of plans in s: median, p99, worst", np.percentile(ages_s, [50, 99, 100]))
    print(
        f"{solved:.0f} plans, each solved in {sum(now['plan_seconds_sum']) / solved:.2f} s "
        f"after a wait of {waited_s / solved:.1f} s"
    )
    print("MB of the service and the optimiser", np.round(memory_mb(server)))


def main(inventory: Path, folder: Path, minutes: int, copies: int) -> None:
    networks = list(corridors(inventory))
    layouts = [Road(it) for it in networks]
    names = [[f"{it.name}-{n}" for n in range(copies)] for it in networks]
    for network, own in zip(networks, names, strict=True):
        for name in own:
            write_network(folder / f"{name}.yaml", network.model_copy(update={"name": name}))
    print(
        f"{copies} x {len(networks)} corridors, {sum(len(it.metered) > 0 for it in layouts)} with "
        f"meters: {sum(it.length_km.sum() for it in layouts):.0f} km, "
        f"{sum(len(it.metered) for it in layouts)} meters, "
        f"{sum(len(it.detectors) for it in networks)} detectors",
        flush=True,
    )
    roads = [ObedientPlant(peak(it), seed) for seed, it in enumerate(layouts)]
    files, began = [f"{it}.yaml" for own in names for it in own], time.monotonic()
    with Server(folder, *files, "--data", "kept") as server:
        print(f"It serves after {time.monotonic() - began:.0f} s", flush=True)
        serve(server, roads, names, minutes * 60 // PERIOD_S)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("inventory", type=Path)
    parser.add_argument("minutes", type=int, nargs="?", default=12)
    parser.add_argument("copies", type=int, nargs="?", default=1)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(given.inventory, Path(scratch), given.minutes, given.copies)
