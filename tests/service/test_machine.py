"""Whatever the feed, the operators and the machine do, in any order, these hold:

- A closed ramp stays closed for its time.
- Good batches get fresh rates again within two intervals.
- Nothing acknowledged is lost or doubled.
- No route returns 500, which `Rig.call` checks.

Times are seconds from `tests.roads.START`. CONTRIBUTING.md has the command for a long run.
"""

import csv
import io
import math
import os
import shutil
import sys
import tempfile
import time
import traceback
from collections import Counter
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from motorway.readings import Reading
from roadside.client import batch_json
from tests.roads import CORRIDOR, LONG, START, batch_at, jam_readings, road_of
from tests.service.rig import Rig, damage

INTERVAL, NEAR, FAR, HOUR, DAY = 30, 120, 900, 3600, 86_400
SECOND_RAMP = "origins:\n  - {id: new, node: b, capacity_vph: 1800, meter: {max_queue_veh: 40}}"
NETWORKS = (
    CORRIDOR,
    LONG,
    CORRIDOR + "signs: [{id: V, link: A}]\n",
    CORRIDOR.replace("length_km: 1.5,", "length_km: 1.5, segments: 2,"),
    CORRIDOR.replace("origins:", SECOND_RAMP),
)
ROWS = [("documents", it) for it in ("orders", "setup", "spare setup", "drivers", "alarms")]
ROWS += [("state", it) for it in ("loop", "network", "plan", "checksums", "before_jump")]
VIEWS = (
    *("rates", "state", "status", "road", "forecast", "plan", "speeds", "travel-times", "alarms"),
    *("detectors", "overrides", "rates.csv", "history/ramp", "/readyz", "/metrics", "/v1/status"),
)
ORDERED = "meter overridden", "incident reported", "control changed"
ROADS = st.sampled_from(["live", "lockstep", "simulated"])
COUNTS = st.sampled_from([1, 2, 3, 1])
MINUTES = st.sampled_from([30, 2, 6, 480])
ERRORS = st.sampled_from([HOUR, -DAY, 90, 300, -HOUR, DAY, 45, -600, 840, -75, 400 * DAY])


class Answered(NamedTuple):
    number: int
    stamp_s: float
    is_good: bool
    body: dict
    answer: dict


@dataclass
class Acknowledged:
    """What the service has promised so far. A batch is known by its number, which it carries."""

    closed_until_s: float = -math.inf
    open_from_s: float = -math.inf
    is_shadow: bool = False
    network: str = CORRIDOR
    incidents: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # of all orders
    answers: dict[int, Answered] = field(default_factory=dict)  # that are not on trial
    is_live: bool = False


class Machine(RuleBasedStateMachine):
    def __init__(self, rig, strategy, counts):
        super().__init__()
        self.rig, self.strategy, self.counts = rig, strategy, counts
        self.folder, self.file = Path(tempfile.mkdtemp(prefix="rampctl-machine-")), CORRIDOR
        self.told = Acknowledged()
        self.stored = Acknowledged(), None  # `told` and `last`, as a crash would leave them
        self.now_s = self.number = self.misses = 0
        self.others = []  # the stamps and intervals of another source
        self.last = None  # of the batches that got rates of their own

    @initialize(road=ROADS, good_count=st.sampled_from([2, 0, 1, 3]), minutes=MINUTES)
    def start(self, road, good_count, minutes):
        self.road, self.rig.wall_s = road, 0 if road == "live" else 300 * DAY
        self.counts["examples"] += 1
        self._start()
        self.rig.new_driver()
        self._check()
        self.good(good_count)
        self.close_ramp(minutes)

    def teardown(self):
        try:
            if self.rig.registry and sys.exception() is None:
                self.rig.is_storage_lost = False
                self.good(2)
                self.look_at_the_record()
        finally:
            self.rig.stop()
            shutil.rmtree(self.folder)

    @rule(count=st.integers(1, 4))
    def good(self, count):
        for _ in range(count):
            self._pass(INTERVAL, waits=False)
            before = self.last
            answer = self._post(self.now_s, is_good=True)
            if self.last is not before:
                self.misses = 0
                self._trust(before, self.last)
            elif not self._is_covered(answer):
                self.misses += 1
                assert self.misses < 2, f"a second good batch got no rates: {answer.text}"
            self._check()

    @rule(error_s=ERRORS, count=COUNTS, takes_time=st.booleans(), good_count=st.integers(0, 3))
    def wild(self, error_s, count, takes_time, good_count):
        """Stamps that are wrong by one amount, in place of good ones or as a burst between them."""
        first_s = self.now_s + error_s + 1  # never a good batch's stamp
        for n in range(1, count + 1):
            self._pass(INTERVAL * takes_time, waits=False)
            self._post_wrongly(first_s + n * INTERVAL)
        self.good(good_count)

    # Without the wall clock, one that follows on from its own stamps is taken for the leader.
    @precondition(lambda self: self.told.is_live or self.last is None or self.last.is_good)
    @rule(error_s=ERRORS, interval_s=st.sampled_from([30, 300]))
    def wild_from_another_source(self, error_s, interval_s):
        stamp_s = self.now_s + error_s + 2
        self.others.append((stamp_s, interval_s))
        self._post_wrongly(stamp_s, Reading("off-out", 500), interval_s=interval_s)

    @rule(age=st.integers(1, 8))
    def late(self, age):
        self._post_wrongly(self.now_s - age * INTERVAL + 3)

    @precondition(lambda self: self.told.answers)
    @rule(age=st.integers(1, 6), count=st.integers(1, 3))
    def repeat(self, age, count):
        for *_, body, first in list(self.told.answers.values())[-age:][:count]:
            again = self.rig.call("POST", "measurements", json=body)
            if again.status_code != 409 or not self.rig.is_storage_lost:
                assert [again.json()[it] for it in ("time", "rates")] == [
                    first[it] for it in ("time", "rates")
                ]
            self._check()

    @rule(seconds=st.sampled_from([60, 150, 300, 1200]))
    def pause(self, seconds):
        self._pass(seconds)
        self.misses = 0  # no batch follows on from the last
        self._check()

    @rule(minutes=MINUTES)
    def close_ramp(self, minutes):
        receipt = self._order("PUT", "overrides/ramp", closed=True, duration_min=minutes)
        told = self.told
        told.closed_until_s, told.open_from_s = self._earliest_s() + 60 * minutes, math.inf
        if told.is_live:
            assert _seconds(receipt["until"]) == told.closed_until_s
            told.open_from_s = told.closed_until_s
        self._check()

    @precondition(lambda self: self.now_s < self.told.closed_until_s)
    @rule()
    def release_ramp(self):
        self.rig.call("DELETE", "overrides/ramp")
        self.told.closed_until_s = self.told.open_from_s = -math.inf
        self._check()

    @rule()
    def report_incident(self):
        receipt = self._order("POST", "incidents", link="C", at_km=1, severity=0.1)
        self.told.incidents.append(receipt["id"])
        self._check()

    @rule()
    def switch_shadow(self):
        self.told.is_shadow ^= True
        self._order("PATCH", "control", shadow=self.told.is_shadow)
        self._check()

    @rule(network=st.sampled_from(range(len(NETWORKS))))
    def edit(self, network):
        self.told.network = NETWORKS[network]
        self.rig.call("PUT", "", content=self.told.network).raise_for_status()
        self._check()

    @rule(
        crashes=st.booleans(),
        row=st.none() | st.sampled_from(ROWS),
        network=st.none() | st.sampled_from(range(len(NETWORKS))),
    )
    def restart(self, crashes, row, network):
        self.rig.stop(crashes)
        if self.rig.is_storage_lost:
            self.told, self.last = self.stored
        if row:
            damage(self.folder, *row)
        if network is not None and NETWORKS[network] != self.file:
            self.file = self.told.network = NETWORKS[network]
        self.misses = 0  # the batch that was refused is forgotten
        self._start()
        self._check()

    @rule()
    def lose_or_regain_storage(self):
        self.rig.is_storage_lost ^= True
        self._check()

    @rule()
    def look_at_the_record(self):
        for it in VIEWS:
            self.rig.call("GET", it)
        told = self.told
        assert [it["id"] for it in self.rig.call("GET", "incidents").json()] == told.incidents
        road = self.rig.registry.runner("corridor").loop.road
        assert road.network == road_of(told.network).network
        if self.rig.is_storage_lost:
            return
        trail = self.rig.call("GET", "/v1/audit", params={"limit": 1000}).json()
        notes = [it["details"]["note"] for it in trail if it["action"] in ORDERED]
        assert notes[::-1] == told.notes
        daily = [it.read_text() for it in self.folder.glob("corridor/*.csv")]
        for tables in ([self.rig.call("GET", "recording.csv").text], daily):
            rows = (row for it in tables for row in csv.DictReader(io.StringIO(it)))
            found = Counter(float(it["flow_vph"]) - 3000 for it in rows if it["detector"] == "SA")
            assert set(found) >= set(told.answers), "lost"
            assert max(found.values(), default=1) == 1, "doubled"

    def _start(self):
        self.rig.start(self.folder, self.file, self.strategy, self.road == "lockstep")

    def _pass(self, seconds, waits=True):
        """A simulator takes no time for its intervals."""
        self.now_s += seconds
        self.rig.wall_s += seconds * (waits or self.road == "live")

    def _post(self, stamp_s, *readings, interval_s=INTERVAL, is_good=False):
        self.number += 1
        readings = readings or (Reading("SA", 3000 + self.number, 30), *jam_readings(10)[1:])
        body = batch_json(batch_at(stamp_s, *readings, interval_s=interval_s))
        answer = self.rig.call("POST", "measurements", json=body)
        assert answer.status_code in (200, 409)
        if answer.is_success and _seconds(answer.json()["time"]) == stamp_s:
            assert answer.json()["stored"] != self.rig.is_storage_lost
            self._allow_for_wrong_stamps(self.last, stamp_s, is_good)
            self.last = Answered(self.number, stamp_s, is_good, body, answer.json())
        return answer

    def _post_wrongly(self, stamp_s, *readings, **more):
        self._post(stamp_s, *readings, **more)
        self.misses = 0
        self._check()

    def _is_covered(self, answer):
        """Whether another source has got this interval its rates, so that the batch adds to it."""
        middle_s = self.now_s - INTERVAL / 2
        return answer.is_success and any(0 <= it - middle_s <= span for it, span in self.others)

    def _trust(self, before, new):
        """A good batch may be undone while it is on trial, but never after."""
        told = self.told
        if before and before.is_good:
            is_timed = told.is_live and before.number in told.answers
            if new.stamp_s - before.stamp_s <= NEAR or is_timed:
                told.answers |= {it.number: it for it in (before, new)}
                told.is_live = self.road == "live"

    def _allow_for_wrong_stamps(self, before, stamp_s, is_good):
        """Without the wall clock, some wrong stamps look just like a feed that skips ahead."""
        told = self.told
        if told.is_live or before is None:
            return
        believed = [stamp_s] if not is_good and 0 < stamp_s - before.stamp_s <= NEAR else []
        if not before.is_good and (not is_good or 0 < stamp_s - before.stamp_s <= FAR):
            believed.append(before.stamp_s)
        for it in believed:
            error_s = abs(it - self.now_s)
            is_skip = self.road == "lockstep" and it > self.now_s
            told.closed_until_s -= error_s if error_s <= FAR + NEAR or is_skip else INTERVAL

    def _earliest_s(self):
        """That the road's clock can stand at, once it has been set right."""
        if self.told.is_live:
            return self.now_s
        if self.last and self.last.number in self.told.answers:
            return self.last.stamp_s
        return min(self.now_s, self.last.stamp_s if self.last and self.last.is_good else DAY) - FAR

    def _order(self, method, route, **body):
        self.number += 1
        self.told.notes.append(note := f"order {self.number}")
        receipt = self.rig.call(method, route, json=body | {"note": note}).raise_for_status().json()
        assert receipt["stored"] != self.rig.is_storage_lost
        return receipt

    def _check(self):
        """After every request that could change the rates."""
        self.counts["steps"] += 1
        self.rig.tend()
        answer, told, commanded = self.rig.drive(), self.told, self.rig.cabinet.commanded
        if not self.rig.is_storage_lost:
            self.stored = deepcopy(told, {id(it): it for it in told.answers.values()}), self.last
        if rates := answer["rates"]:
            self.counts[f"steps at {rates['level']}"] += 1
            assert rates["shadow"] == told.is_shadow
            (rate_vph,) = (it["rate_vph"] for it in rates["rates"] if it["ramp"] == "ramp")
            assert rate_vph == 0 or self.now_s >= told.closed_until_s, "the ramp opened early"
            assert rate_vph > 0 or self.now_s < told.open_from_s, "the ramp stayed closed"
        if not rates or told.is_shadow or answer["stale"] or not answer["yours"]:
            assert commanded is None
        elif rate_vph == 0:  # no protocol has a steady red
            assert commanded.rate_vph == 240
        if self.last and self.last.stamp_s == self.now_s and not self.rig.is_storage_lost:
            assert (answer["stale"], answer["yours"]) == (False, ["ramp"])


def _seconds(stamp):
    return (datetime.fromisoformat(stamp) - START).total_seconds()


@pytest.fixture
def run(monkeypatch, forked_workers):
    def run(number, strategy, **limits):
        chosen = settings(
            suppress_health_check=list(HealthCheck), phases=[Phase.generate], **limits
        )
        factory = seed(number)(lambda: Machine(rig, strategy, run.counts))
        run_state_machine_as_test(factory, settings=chosen)

    run.counts = Counter()
    with closing(Rig(monkeypatch)) as rig:
        yield run


def test_no_order_of_events_breaks_a_promise(run):
    run(25, "alinea", max_examples=7, stateful_step_count=14)


@pytest.mark.skipif("MACHINE_MINUTES" not in os.environ, reason="MACHINE_MINUTES is not set")
@pytest.mark.parametrize("strategy", ["hierarchical", "alinea"])
def test_nor_does_a_long_run(run, strategy):
    """It prints the steps of a failure at once, and goes on with the next seed."""
    end_s = time.monotonic() + 60 * float(os.environ["MACHINE_MINUTES"])
    number, failed = int(os.environ.get("MACHINE_SEED", "0")), []
    while time.monotonic() < end_s:
        try:
            run(number, strategy, max_examples=10, stateful_step_count=30)
        except Exception:
            failed.append(number)
            print(f"\nSeed {number}: {traceback.format_exc(-2)}", flush=True)
        number += 1
    print(f"\n{strategy}: {dict(run.counts)}, and the next seed is {number}", flush=True)
    assert not failed
