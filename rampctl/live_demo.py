"""A simulated road that feeds a running service over HTTP, as a traffic centre would."""

import json
import threading
import time
import urllib.error
import urllib.request
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from control_loop.settings import Settings
from evaluation.client import batch_json
from evaluation.plant import MetanetPlant
from evaluation.scenario import Scenario, load_scenario
from motorway.incidents import IncidentPlace
from motorway.vectors import NO_SPEED_LIMIT_KMH
from rampctl import serving
from rampctl.terminal import remarks
from recordings.recording import Recording
from service.logs import start_logging
from service.setup import Launch, Options

HEAD_START_S = 50 * 60  # played at full speed, so that there is something to see
NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def run_live(port: int, speed: float, seed: int) -> None:
    scenario = load_scenario("ring")
    start_logging("error")

    def on_ready(url: str) -> None:
        remarks.print(f"Open {url}/ to watch the synthetic ring at {speed:g} times real time.")
        remarks.print("Incidents and overrides act on the simulated road. Ctrl-C stops it.")
        arguments = f"{url}/v1/networks/{scenario.name}", scenario, speed, seed
        threading.Thread(target=_play_for_ever, args=arguments, daemon=True).start()

    launch = Launch(scenario.road, Recording(scenario.history, scenario.road.network))
    # In lockstep, since at this pace a plan that takes a second is minutes late.
    serving.serve([launch], Options(Settings(), lockstep=True), None, "127.0.0.1", port, on_ready)


def _play_for_ever(url: str, scenario: Scenario, speed: float, seed: int) -> None:
    """The same afternoon, weekday after weekday."""
    try:
        while True:
            _play(url, scenario, speed, seed)
            days = 3 if scenario.start.weekday() == 4 else 1
            scenario, seed = replace(scenario, start=scenario.start + timedelta(days)), seed + 1
    except urllib.error.HTTPError as error:
        remarks.print(f"The simulated road has stopped: {error.read().decode()}")
    except OSError:
        return  # the service has stopped


def _play(url: str, scenario: Scenario, speed: float, seed: int) -> None:
    plant, road = MetanetPlant(scenario, seed), scenario.road
    rates_vph, limits_kmh = road.origin_capacity_vph, None
    while not plant.is_finished:
        began = time.monotonic()
        places = [
            IncidentPlace(link=it["link"], at_km=it["at_km"], severity=it["severity"])
            for it in _call(f"{url}/incidents")
        ]
        _, batch = plant.advance(rates_vph, [it.on(road) for it in places], limits_kmh)
        answer = _call(f"{url}/measurements", batch_json(batch))
        given = {} if answer["shadow"] else {it["ramp"]: it["rate_vph"] for it in answer["rates"]}
        rates_vph = np.array([given.get(it.id, it.capacity_vph) for it in road.network.origins])
        shown = [None if answer["shadow"] else it["limit_kmh"] for it in answer["speed_limits"]]
        limits_kmh = np.array([it or NO_SPEED_LIMIT_KMH for it in shown])
        if plant.time_s > HEAD_START_S:
            time.sleep(max(0, batch.interval_s / speed - (time.monotonic() - began)))


def _call(url: str, body: object = None) -> Any:
    content = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, content, {"Content-Type": "application/json"})
    with NO_PROXY.open(request) as response:
        return json.load(response)
