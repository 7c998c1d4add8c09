"""The service's side of field drivers: claims, reports, and the age of the rates."""

import json
import math

import pytest

from tests.roads import THREE_RAMPS
from tests.servers import NETWORK, in_process, post

ROAD = THREE_RAMPS.replace("name: three", "name: corridor")


class Wall:
    """A wall clock for the runner that moves only when told."""

    def __init__(self, client):
        self.runner = client.registry.runner("corridor")
        self.now_s = self.runner.wall_s()
        self.runner.wall_s = lambda: self.now_s

    def wait(self, seconds):
        self.now_s += seconds
        self.runner.store._received -= seconds


def call(client, driver, *meters, hold_s=20):
    meters = [{"ramp": it} if isinstance(it, str) else it for it in meters]
    body = {"driver": driver, "hold_s": hold_s, "meters": meters}
    return client.post(f"{NETWORK}/field", json=body).raise_for_status().json()


def held(answer):
    return answer["yours"], answer["others"]


def test_a_ramp_has_one_driver_until_its_claim_ends(tmp_path):
    with in_process(tmp_path, ROAD) as client:
        wall = Wall(client)
        assert held(call(client, "a", "R1", "R2")) == (["R1", "R2"], {})
        answer = call(client, "b", "R2", "R3", "R4")
        assert held(answer) == (["R3"], {"R2": "a"})
        assert answer["warnings"][0].startswith("'R4' is no meter")
        wall.wait(15)
        call(client, "a", "R1")
        wall.wait(15)
        assert held(call(client, "b", "R1", "R2")) == (["R2"], {"R1": "a"})
        assert held(call(client, "b", "R1", hold_s=0)) == ([], {"R1": "a"})
        call(client, "a", hold_s=0)
        assert held(call(client, "b", "R1")) == (["R1"], {})
        trail = [it for it in client.get("/v1/audit").json() if it["action"] == "ramps released"]
        assert [it["details"] for it in trail] == [{"driver": "a", "ramps": ["R1"]}]


def test_a_claim_runs_in_full_after_a_restart_and_renewals_store_nothing(tmp_path, monkeypatch):
    with in_process(tmp_path, ROAD) as client:
        call(client, "a", "R1", "R2")
        with monkeypatch.context() as patch:
            patch.setattr(client.registry.runner("corridor").store, "commit", pytest.fail)
            call(client, "a", "R1", "R2")
    with in_process(tmp_path, ROAD) as client:
        wall = Wall(client)
        wall.wait(15)
        assert held(call(client, "b", "R1", "R2")) == ([], {"R1": "a", "R2": "a"})
        assert held(call(client, "a", "R1")) == (["R1"], {})
        wall.wait(6)
        assert held(call(client, "b", "R1", "R2")) == (["R2"], {"R1": "a"})


def test_a_claim_that_cannot_be_stored_waits_but_an_old_one_is_renewed(tmp_path):
    with in_process(tmp_path, ROAD) as client:
        call(client, "a", "R1")
        (tmp_path / "rampctl.sqlite").unlink()
        for _ in range(2):
            answer = call(client, "a", "R1", "R2")
            assert held(answer) == (["R1"], {})
            assert "R2 holds only once it can be stored" in answer["warnings"][0]


def test_rates_are_stale_after_two_intervals_by_the_wall_clock(tmp_path):
    with in_process(tmp_path) as client:
        wall, answer = Wall(client), call(client, "a")
        assert (answer["stale"], answer["feed_age_s"], answer["rates"]) == (True, None, None)
        given = post(client, 30).json()
        wall.wait(50)
        answer = call(client, "a")
        assert (answer["stale"], answer["rates"]) == (False, given)
        assert 50 <= answer["feed_age_s"] < 59
        wall.wait(11)
        assert call(client, "a")["stale"]


def test_a_fresh_report_is_the_applied_rate_unless_the_batch_has_its_own(tmp_path):
    running = {"ramp": "ramp", "state": "manual", "rate_vph": 900, "metering": True}
    with in_process(tmp_path) as client:
        wall = Wall(client)
        call(client, "a", running)
        call(client, "b", running | {"rate_vph": 300})  # it does not hold the ramp
        first = post(client, 30).json()
        post(client, 60, applied=[{"ramp": "ramp", "rate_vph": 500}])
        call(client, "a", running | {"metering": False})
        post(client, 90)
        assert post(client, 30).json() == first
        wall.wait(15)
        call(client, "a", "ramp")
        wall.wait(15)
        post(client, 120)
        header, *rows = (
            it.split(",") for it in client.get(f"{NETWORK}/rates.csv").text.split("\n")
        )
        column = header.index("applied_before_vph") - len(header)
        assert [it[column] for it in rows[:4]] == ["900.0", "500.0", "off", ""]


def test_one_cabinets_nonsense_costs_no_other_anything(tmp_path):
    odd = [{"rate_vph": -1.1}, {"rate_vph": math.inf}, {"metering": "?"}, {"message": ["a"]}]
    healthy = {"ramp": "R2", "state": "commanded", "metering": True, "rate_vph": 600}
    with in_process(tmp_path, ROAD) as client:
        wall = Wall(client)

        def report(encoding="utf-8", **first):
            body = {"driver": "a", "meters": [{"ramp": "R1", "state": "refused"} | first, healthy]}
            text = json.dumps(body, ensure_ascii=encoding == "utf-8").encode(encoding)
            headers = {"content-type": "application/json"}
            return client.post(f"{NETWORK}/field", content=text, headers=headers)

        for values in (*odd, {"state": "on fire"}):
            answer = report(**values).raise_for_status().json()
            assert held(answer) == (["R1", "R2"], {})
            assert answer["warnings"][0].startswith(f"R1, {next(iter(values))}: should be")
            assert wall.runner.drivers.applied_vph(wall.now_s) == {"R2": 600}
        assert report(rate=600).status_code == 422  # a fault of the driver, and not of a cabinet
        assert report("latin-1", message="St\N{LATIN SMALL LETTER O WITH DIAERESIS}r").is_success

        for _ in range(8):
            report(state="unreachable", message="no answer \ud83d").raise_for_status()
            wall.wait(10)
        assert "no answer ?" in client.get(f"{NETWORK}/alarms").json()[0]["message"]
        assert client.get("/readyz").is_success and client.get("/v1/audit").is_success
