"""Time and peak memory of `rampctl report` on the ring, from recordings and from the store.

python -m benchmarks.report_month OUT [DAYS...]

One simulated peak of four hours is repeated round the clock: 103 detectors, every 30 s.
"""

import argparse
import subprocess
import sys
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl

from control_loop.settings import Settings
from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.reports.output import recorder
from evaluation.scenarios.scenario import load_scenario
from recordings.recording import Recording
from service.networks.config import NetworkConfig
from service.options import NetworkSource, Options
from service.store import tables
from service.store.database import Database
from service.store.records import SETUP, packed

FIRST = datetime(2026, 1, 4, 23, tzinfo=UTC)  # midnight in Amsterdam
PEAK, PEAKS_PER_DAY, MONTH = timedelta(hours=4), 6, 31
ANSWER_BYTES = 900  # about those of a packed answer, which the report does not unpack
# The process reports its own peak: the one that its parent could ask for starts at the parent's.
REPORT = """
import time, rampctl.cli
try:
    rampctl.cli.main()
finally:
    peak_kb = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    print(f"{time.process_time():.0f} s of processor time, {peak_kb / 1024:.0f} MB")
"""


def write_month(out):
    ring = replace(load_scenario("ring"), start=FIRST)
    plant, network = MacroscopicPlant(ring, seed=0), ring.road.network
    with recorder(out / "peak.txt", network) as keep:
        while not plant.is_finished:
            keep(plant.advance(ring.road.origin_capacity_vph)[1], None)
    rows = pl.read_csv(out / "peak.txt", try_parse_dates=True)
    stored = [(batch.time, *packed(batch)) for batch in Recording([out / "peak.txt"], network)]
    database = Database.in_folder(out, is_durable=False)
    setup = NetworkConfig.resumed(None, NetworkSource(ring.road), Options(Settings()))
    with database.writing() as connection:
        document = {"network": "ring", "name": SETUP, "body": setup.model_dump_json()}
        connection.execute(tables.documents.insert(), document)
        for day in range(MONTH):
            shifts = [(PEAKS_PER_DAY * day + n) * PEAK for n in range(PEAKS_PER_DAY)]
            shifted = pl.concat(rows.with_columns(pl.col("time") + it) for it in shifts)
            shifted.write_csv(out / f"{day:02}.csv", datetime_format="%Y-%m-%dT%H:%M:%S%:z")
            batches = [_row(at + it, *rest) for it in shifts for at, *rest in stored]
            connection.execute(tables.batches.insert(), batches)
    database.close()


def _row(at, measurements, digest):
    stamps = {"number": int(at.timestamp()), "time": at, "received_at": at, "digest": digest}
    content = {"measurements": measurements, "answer": bytes(ANSWER_BYTES), "is_withdrawn": False}
    return {"network": "ring", **stamps, **content}


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("out", type=Path)
    parser.add_argument("days", type=int, nargs="*", default=[7, MONTH])
    given = parser.parse_args()
    out = given.out
    if not (out / f"{MONTH - 1}.csv").exists():
        write_month(out)
    for count in given.days:
        last = str((FIRST + timedelta(days=count)).date())
        for source, arguments in (
            ("recordings", sorted(out.glob("??.csv"))[:count]),
            ("the store", ["--data", out, "--end", last]),
        ):
            began = time.monotonic()
            command = [sys.executable, "-c", REPORT, "report", "ring", *arguments, "--out", out]
            printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
            seconds, cost = time.monotonic() - began, printed.splitlines()[-1]
            print(f"{count} days from {source}: {seconds:.0f} s, {cost}", flush=True)
