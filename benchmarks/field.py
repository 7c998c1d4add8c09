"""100 simulated cabinets, 10 of them dead: how soon they get a rate, and lose an old one.

python -m benchmarks.field [--version 1|2c|3] [--answers N]

Each live cabinet is one snmpd on loopback. The service and the driver are the real commands.
"""

import argparse
import os
import random
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import psutil
import yaml

from roadside.client import batch_json
from tests.roads import batch_at
from tests.roadside.driving import V3, field_text, ntcip
from tests.roadside.snmp_cabinet import CENTRE, FIXED, SECRETS, Cabinet, Snmpd, silent_port
from tests.servers import Server

RAMPS, DEAD_EVERY = 100, 10
EXPIRE_S = 30
STALE_AFTER_S = 20


def network_text() -> str:
    """With a timetable that gives every meter another rate in each minute from 07:00."""
    table = [
        {"hours": f"07:{n:02}-07:{n + 1:02}", "rate_vph": 400 + 300 * (n % 2) + n}
        for n in range(59)
    ]
    meter = {"signal": {}, "time_of_day": table}
    links = [
        {"id": f"L{n}", "from": f"n{n}", "to": f"n{n + 1}", "length_km": 0.5, "lanes": 3}
        for n in range(RAMPS + 1)
    ]
    origins = [{"id": "main", "node": "n0", "lanes": 3, "capacity_vph": 6600}] + [
        {"id": f"R{n}", "node": f"n{n + 1}", "capacity_vph": 1800, "meter": meter}
        for n in range(RAMPS)
    ]
    rest = {
        "exits": [{"id": "end", "node": f"n{RAMPS + 1}"}],
        "detectors": [{"id": "SA", "link": "L0", "at_km": 0.2}],
    }
    return yaml.safe_dump({"name": "many", "links": links, "origins": origins} | rest)


@contextmanager
def driver(folder: Path, url: object) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", "rampctl", "field", folder / "field.yaml", "--url", str(url)]
    with (folder / "field.log").open("a") as log:
        process = subprocess.Popen(command, env=os.environ | SECRETS, stderr=log)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def seconds_until(condition: Callable[[], bool], pause_s: float = 0.02) -> float:
    began_s = time.monotonic()
    while not condition():
        if time.monotonic() > began_s + 120:
            sys.exit("It never happened.")
        time.sleep(pause_s)
    return time.monotonic() - began_s


class Measurement:
    def __init__(self, service: Server, cabinets: dict[str, Cabinet]) -> None:
        self._service, self._cabinets, self._minute = service, cabinets, 0

    def warm_up(self) -> float:
        """Keeps the rates fresh until a new driver commands every live cabinet."""
        began_s = time.monotonic()
        while not self._are_all(commanded=True):
            self._post()
            until_s = time.monotonic() + STALE_AFTER_S / 2
            while time.monotonic() < until_s and not self._are_all(commanded=True):
                time.sleep(0.1)
        return time.monotonic() - began_s

    def serve(self) -> float:
        """From a new answer until the last live cabinet shows its rate."""
        answer = self._post()
        wanted = {rate["ramp"]: (CENTRE, FIXED, rate["rate_vph"]) for rate in answer["rates"]}
        assert not any(it.shows() == wanted[ramp] for ramp, it in self._cabinets.items())
        return seconds_until(
            lambda: all(it.shows() == wanted[ramp] for ramp, it in self._cabinets.items())
        )

    def report_release(self, event: str) -> None:
        took_s = seconds_until(lambda: self._are_all(commanded=False))
        print(f"{event}: the last cabinet is on its own after {took_s:.1f} s", flush=True)

    def _are_all(self, commanded: bool) -> bool:
        return all((it.shows()[0] == CENTRE) == commanded for it in self._cabinets.values())

    def _post(self) -> dict[str, Any]:
        self._minute += 1
        body = batch_json(batch_at(60 * self._minute)) | {"interval_s": 60}
        answer = self._service.post("/v1/networks/many/measurements", json=body)
        return answer.raise_for_status().json()


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--version", choices=["1", "2c", "3"], default="1")
    parser.add_argument("--answers", type=int, default=20)
    given, draw = parser.parse_args(), random.Random(0)
    version = V3 if given.version == "3" else {"version": given.version}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        agents = {
            f"R{n}": stack.enter_context(Snmpd(Cabinet(expire_s=EXPIRE_S)))
            for n in range(RAMPS)
            if n % DEAD_EVERY
        }
        ports = {f"R{n}": stack.enter_context(silent_port()) for n in range(0, RAMPS, DEAD_EVERY)}
        ports |= {ramp: it.port for ramp, it in agents.items()}
        meters = {f"R{n}": ntcip(ports[f"R{n}"], **version) for n in range(RAMPS)}
        (folder / "field.yaml").write_text(field_text(meters, network="many"))
        (folder / "road.yaml").write_text(network_text())
        options = ["--strategy", "fixed-time", "--silent-after-s", str(STALE_AFTER_S)]
        service = stack.enter_context(Server(folder, "road.yaml", *options))
        measurement = Measurement(service, {ramp: it.cabinet for ramp, it in agents.items()})

        with driver(folder, service.base_url) as process:
            print(f"From the driver's start: {measurement.warm_up():.1f} s", flush=True)
            own, began_s, took_s = psutil.Process(process.pid), time.monotonic(), []
            cpu_s = sum(own.cpu_times()[:2])
            for _ in range(given.answers):
                time.sleep(draw.uniform(2, 7))
                took_s.append(measurement.serve())
            load = (sum(own.cpu_times()[:2]) - cpu_s) / (time.monotonic() - began_s)
            print(
                f"From an answer to the last of {len(agents)} live cabinets: median "
                f"{np.median(took_s):.2f} s, worst {max(took_s):.2f} s of {len(took_s)}. "
                f"The driver takes {load:.0%} of a core and {own.memory_info().rss / 1e6:.0f} MB"
            )
            kinds = [it["kind"] for it in service.get("/v1/networks/many/alarms").json()]
            print(f"Alarms for unreachable meters: {kinds.count('meter_unreachable')}")
            measurement.report_release(f"Feed stopped, stale after {STALE_AFTER_S} s")
            measurement.serve()
            process.terminate()
            measurement.report_release("Driver stopped")
        with driver(folder, service.base_url) as process:
            measurement.warm_up()
            measurement.serve()
            process.kill()
            measurement.report_release(f"Driver killed, with a time-out of {EXPIRE_S} s")
        with driver(folder, service.base_url):
            measurement.warm_up()
            measurement.serve()
            service.kill()
            measurement.report_release("Service killed")


if __name__ == "__main__":
    main()
