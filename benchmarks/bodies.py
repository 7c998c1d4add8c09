"""What the heaviest bodies within the limits cost: `python -m benchmarks.bodies [WORD]`.

Memory is that of the service and all its processes together. With a word, only the bodies whose
name or route holds it are sent.
"""

import gzip
import io
import json
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import httpx
import polars as pl
import psutil

from tests.roads import CORRIDOR, batch_at
from tests.servers import NETWORK, Server

START = batch_at(30).time
HEADER = "time,detector,interval_s,flow_vph"
BATCH = {"time": START.isoformat(), "interval_s": 30}
LONG_TEXT = "\x7f" * 15_000_000 + "\N{GRINNING FACE}"  # four bytes a character, and escaped in repr
SITE = (
    '<measurementSiteRecord id="%s" version="1"><measurementSpecificCharacteristics index="1">'
    "<period>60</period><specificMeasurementValueType>trafficFlow</specificMeasurementValueType>"
    "</measurementSpecificCharacteristics></measurementSiteRecord>"
)


def as_json(body: object) -> bytes:
    return json.dumps(body, ensure_ascii=False, separators=(",", ":")).encode()


def full_batch(**more: object) -> bytes:
    keys = "flow_vph", "count", "speed_kmh", "speed_mph", "occupancy_pct", "queue_veh", "samples"
    readings = [
        {"detector": f"D{n}", "interval_s": 30 + n / 100} | dict.fromkeys(keys, n / 7) | more
        for n in range(20_000)
    ]
    return as_json(BATCH | {"readings": readings})


def full_table() -> bytes:
    times = [(START + timedelta(seconds=30 * n)).isoformat() for n in range(1683)]
    lines = (
        f"{stamp},S{'ABC'[n // 99]},30,{(n * m) % 997 / 50},{n % 99 + 1}\n"
        for m, stamp in enumerate(times)
        for n in range(3 * 99)
    )
    return gzip.compress(f"{HEADER},lane\n{''.join(lines)}".encode(), 1)


def parquet() -> bytes:
    wide = pl.repeat("x" * 20_000, 20_000, dtype=pl.Categorical, eager=True)
    pl.DataFrame(dict.fromkeys(HEADER.split(","), wide)).write_parquet(content := io.BytesIO())
    return content.getvalue()


def site_table(inner: str) -> bytes:
    return gzip.compress(f"<d2LogicalModel>{SITE % 'SA'}{inner}</d2LogicalModel>".encode(), 1)


def long_road(links: int) -> bytes:
    each, road = range(links), {"format": 1, "name": "corridor"}
    ramp = {"capacity_vph": 1800, "meter": {"max_queue_veh": 60}}
    road["links"] = [
        {"id": f"L{n}", "from": f"n{n}", "to": f"n{n + 1}", "length_km": 2, "lanes": 3}
        for n in each
    ]
    road["origins"] = [{"id": "main", "node": "n0", "lanes": 3, "capacity_vph": 6000}]
    road["origins"] += [{"id": f"R{n}", "node": f"n{n}"} | ramp for n in each if n]
    road["exits"] = [{"id": "end", "node": f"n{links}"}]
    road["detectors"] = [{"id": f"S{n}", "link": f"L{n}", "at_km": 0.2} for n in each]
    return as_json(road)


BODIES: list[tuple[str, str, Callable[[], bytes]]] = [
    ("POST /measurements", "20,000 readings", full_batch),
    ("POST /measurements", "20,000 faulty ones", lambda: full_batch(detector=[], interval_s="x")),
    ("POST /measurements", "5 million lists", lambda: b"[" + b"[]," * 5_000_000 + b"1]"),
    (
        "POST /measurements",
        "one long text",
        lambda: as_json(BATCH | {"readings": [{"detector": "SA", "count": LONG_TEXT}]}),
    ),
    (
        "POST /field",
        "390,000 unknown keys",
        lambda: as_json({"driver": "d", "meters": [dict.fromkeys(range(900), 1)] * 430}),
    ),
    ("POST /field", "long texts", lambda: as_json({"driver": [LONG_TEXT[-9000:]] * 1700})),
    ("POST /trial", "faulty arms", lambda: as_json({"arms": [{}] * 21_000})),
    (
        "PATCH /control",
        "deep lists",
        lambda: b'{"settings":{"a":' + b"[" * 900 + b"]" * 900 + b"}}",
    ),
    ("POST /feed", "500,000 readings", full_table),
    ("POST /feed", "10 million objects", lambda: gzip.compress(b'[{"a":1}' + b",{}" * 10**7, 1)),
    ("POST /feed", "a wide, empty table", lambda: (HEADER + "," * 4000 + "\n" * 200_000).encode()),
    ("POST /feed", "long cells in Parquet", parquet),
    (
        "PUT /feed/site-table",
        "200,000 sites",
        lambda: site_table("".join(SITE % n for n in range(200_000))),
    ),
    (
        "PUT /feed/site-table",
        "one site of 2 million tags",
        lambda: site_table(SITE.replace("<period>", "<a/>" * 2_000_000 + "<period>") % "SA"),
    ),
    ("PUT /feed/map", "a million lists", lambda: b"a:\n" + (b"- " * 15 + b"1\n") * 70_000),
    ("PUT ", "a million lists", lambda: b"links:\n" + (b"- " * 15 + b"1\n") * 70_000),
    ("PUT ", "2,000 segments", lambda: long_road(500)),
]


def memory_mb(process: psutil.Process) -> float:
    total = 0
    for member in (process, *process.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total += member.memory_info().rss
    return total / 1e6


def longest_wait_s(url: str, is_done: Callable[[], bool]) -> float:
    waits_s = [0.0]
    with httpx.Client(trust_env=False, timeout=300) as client:
        while not is_done():
            waits_s.append(client.get(url).elapsed.total_seconds())
            time.sleep(0.1)
    return max(waits_s)


def measure(server: Server, route: str, body: bytes) -> str:
    process, (method, path) = psutil.Process(server.process.pid), route.split(" ")
    before_mb = most_mb = memory_mb(process)
    headers = {"content-type": "application/json"}
    with ThreadPoolExecutor(2) as threads:
        sent = threads.submit(server.request, method, NETWORK + path, content=body, headers=headers)
        waited = threads.submit(longest_wait_s, f"{server.base_url}/healthz", sent.done)
        while not sent.done():
            most_mb = max(most_mb, memory_mb(process))
            time.sleep(0.02)
    answer = sent.result()
    return (
        f"{answer.status_code} in {answer.elapsed.total_seconds():.1f} s, "
        f"{most_mb - before_mb:.0f} MB more, /healthz waited {waited.result():.2f} s. "
        + answer.json().get("detail", "")[:70]
    )


def main(word: str = "") -> None:
    for route, name, made in BODIES:
        if word in f"{route}: {name}":
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "road.yaml").write_text(CORRIDOR)
                with Server(folder, "road.yaml", "--strategy", "alinea", forked=True) as server:
                    body = made()
                    print(f"{route}: {name}, {len(body) // 1000} kB:", measure(server, route, body))


if __name__ == "__main__":
    main(*sys.argv[1:])
