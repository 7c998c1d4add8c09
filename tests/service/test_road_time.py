"""Orders last as long as the operator was told, and a wild stamp changes nothing that lasts."""

from contextlib import contextmanager
from datetime import timedelta
from types import SimpleNamespace

import pytest

from motorway.readings import Reading
from tests.roads import BLOCKED, CORRIDOR, START, jam_readings
from tests.servers import NETWORK, eventually, in_process, post

HOUR, DAY = 3600, 86_400
SIGNED = CORRIDOR + "signs: [{id: V, link: A}]"
KINDS = "overrides", "sign-overrides", "incidents"


@contextmanager
def served(folder, wall_s=None, **options):
    """With `wall_s`, the wall clock starts there among the stamps, so the road is live."""
    wall = SimpleNamespace(time=START + timedelta(seconds=300 * DAY if wall_s is None else wall_s))

    def set_wall_clock(registry):  # before any chore can end an order by the real one
        registry.runner("corridor").wall_time = lambda: wall.time

    with in_process(folder, SIGNED, prepare=set_wall_clock, **options) as client:
        client.runner, client.wall = client.registry.runner("corridor"), wall
        yield client


def wait(client, seconds):
    client.wall.time += timedelta(seconds=seconds)
    client.runner.store._received -= seconds


def give_orders(client, minutes):
    end = {"duration_min": minutes}
    client.put(f"{NETWORK}/sign-overrides/V", json={"limit_kmh": 60} | end).raise_for_status()
    client.post(f"{NETWORK}/incidents", json={"link": "C", "at_km": 1, "severity": 0.3} | end)
    return client.put(f"{NETWORK}/overrides/ramp", json={"closed": True} | end).json()["until"]


def stand(client):
    """Whether the orders are in force. All who are asked must agree."""
    told = client.post(f"{NETWORK}/field", json={"driver": "d", "meters": []}).json()["rates"]
    (agreed,) = {
        told["rates"][0]["rate_vph"] == 0,
        *(bool(client.get(f"{NETWORK}/{it}").json()) for it in KINDS),
    }
    assert told["speed_limits"][0]["limit_kmh"] == 60 or not agreed
    return agreed


def is_closed(client, seconds):
    """After a batch, which may be refused."""
    answer = post(client, seconds)
    answer = client.get(f"{NETWORK}/rates") if answer.status_code == 409 else answer
    return answer.json()["rates"][0]["rate_vph"] == 0


def expired(client):
    return [it["action"] for it in client.get("/v1/audit").json()].count("order expired")


def test_on_a_live_road_only_the_wall_clock_ends_an_order(tmp_path):
    with served(tmp_path, wall_s=60) as client:
        post(client, 30), post(client, 60)
        wait(client, 20)
        assert give_orders(client, 5) == "2026-03-05T08:06:20+01:00"
        wait(client, 200)
        for seconds in (-DAY, -DAY + 30, 90, 120, 240, 360, 480, HOUR, HOUR + 30):
            assert is_closed(client, seconds)
    with served(tmp_path, wall_s=379) as client:
        assert is_closed(client, 9 * DAY)
        assert stand(client)
        wait(client, 1)
        assert not stand(client)
        client.runner.tend("")
        assert eventually(lambda: expired(client)) == 3  # they are written in the background
        assert not is_closed(client, 270)


def test_in_lockstep_the_stamps_count_even_if_they_start_at_the_wall_clock(tmp_path):
    with served(tmp_path, wall_s=60, lockstep=True) as client:
        post(client, 30), post(client, 60)
        give_orders(client, 1)
        assert [is_closed(client, it) for it in (90, 120)] == [True, False]
        give_orders(client, 60)
        assert [is_closed(client, it) for it in (DAY, DAY + 30)] == [True, False]


@pytest.mark.parametrize(
    ("lockstep", "before", "wild"),
    [
        pytest.param(True, (30, 60), (HOUR, DAY, 2 * DAY), id="ahead"),
        pytest.param(False, (30, 60), (HOUR, HOUR + 30), id="ahead for a while"),
        pytest.param(True, (-DAY,), (), id="given at a first stamp that is early"),
        pytest.param(True, (DAY,), (), id="given at a first stamp that is ahead"),
        pytest.param(True, (30, 60, DAY), (), id="given on trial"),
        pytest.param(True, (30, 60, HOUR, HOUR + 30), (), id="given under a wrong clock"),
        pytest.param(True, (30, 60, -DAY, 30 - DAY, 60 - DAY), (), id="given a day early"),
    ],
)
def test_wild_stamps_neither_end_nor_prolong_an_order(tmp_path, lockstep, before, wild):
    with served(tmp_path, lockstep=lockstep) as client:
        for seconds in before:
            post(client, seconds)
        give_orders(client, 5)
        assert all(is_closed(client, it) for it in (*wild, 90, 120, 150, 240, 330))
        assert stand(client)
        assert not is_closed(client, 450)
        assert not stand(client)


def test_orders_that_a_simulators_jump_overtook_come_back_if_it_returns(tmp_path):
    with served(tmp_path, lockstep=True) as client:
        post(client, 30), post(client, 60)
        give_orders(client, 5)
        closed = [is_closed(client, it) for it in (HOUR, HOUR + 30, 90, 120, 150)]
        assert closed == [True, False, False, True, True]
        assert client.get(f"{NETWORK}/incidents").json()[0]["until"] == "2026-03-05T08:06:00+01:00"


def test_neither_a_past_stamp_nor_the_backlog_of_an_outage_shortens_an_order(tmp_path):
    with served(tmp_path, lockstep=True) as client:
        post(client, 30), post(client, 60)
        wait(client, 300)
        assert give_orders(client, 1) < "2026-03-05T08:07:09"
        assert all(is_closed(client, it) for it in (-DAY, 90, 180, 270, 360, 390))
        assert not is_closed(client, 450)


def test_a_file_of_old_intervals_does_not_set_the_clock_back(tmp_path):
    rows = (f"2026-03-04T08:0{n}:00+01:00,SA,60,1200\n" for n in range(4))
    with served(tmp_path) as client:
        post(client, 30), post(client, 60)
        table = "time,detector,interval_s,flow_vph\n" + "".join(rows)
        assert client.post(f"{NETWORK}/feed", content=table).status_code == 409


def test_an_edit_of_the_network_costs_no_second_batch_its_rates(tmp_path):
    with served(tmp_path) as client:
        assert [post(client, it).status_code for it in (30, 60, 600, 630, 90)][-1] == 409
        client.put(NETWORK, content=CORRIDOR).raise_for_status()
        assert post(client, 120).json()["time"] == "2026-03-05T08:02:00+01:00"


def test_a_wild_first_stamp_after_a_reset_opens_no_ramp(tmp_path):
    with served(tmp_path) as client:
        post(client, 30), post(client, 60)
        give_orders(client, 5)
        client.post(f"{NETWORK}/reset")
        assert all(is_closed(client, it) for it in (DAY, 90, 120))


def test_wild_stamps_leave_no_record_even_across_a_restart(tmp_path):
    with served(tmp_path) as client:
        post(client, 30), post(client, 60)
        (path,) = (tmp_path / "corridor").iterdir()
        kept, record = path.read_text(), client.get(f"{NETWORK}/recording.csv").text
        post(client, HOUR), post(client, DAY)
    with served(tmp_path) as client:
        post(client, 90, Reading("SA", 1234))
        for text, old in (
            (path.read_text(), kept),
            (client.get(f"{NETWORK}/recording.csv").text, record),
        ):
            (new,) = text.removeprefix(old).splitlines()
            assert new.startswith("2026-03-05T08:01:30+01:00,30,SA,1234")
        assert list(path.parent.iterdir()) == [path]


def test_an_undone_jump_does_not_undo_what_an_operator_did_meanwhile(tmp_path):
    with served(tmp_path) as client:
        for n in range(1, 9):
            post(client, 30 * n, *BLOCKED)
        post(client, 600, *BLOCKED)
        assert client.post(f"{NETWORK}/alarms/1/dismiss").status_code == 200
        assert post(client, 270, *BLOCKED).json()["warnings"] == []


def test_on_a_live_road_no_run_of_stamps_ends_a_trial(tmp_path):
    with served(tmp_path, wall_s=60) as client:
        post(client, 30), post(client, 60)
        client.post(f"{NETWORK}/trial", json={"arms": ["none", "alinea"], "days": 4})
        post(client, 9 * DAY), post(client, 9 * DAY + 30)
        trial = client.get(f"{NETWORK}/trial").json()
        assert (trial["state"], trial["followed"]) == ("running", [])


@pytest.mark.parametrize("ahead_s", [240, 840])
def test_a_slow_detector_that_is_stamped_ahead_costs_no_batch_its_rates(tmp_path, ahead_s):
    slow, *fast = jam_readings()
    with served(tmp_path) as client:
        post(client, 30, *fast), post(client, 60, *fast)
        assert post(client, 60 + ahead_s, slow, interval_s=300).status_code == 200
        for seconds in (90, 120):
            assert post(client, seconds, *fast).json()["time"].endswith(f"{seconds % 60:02}+01:00")
        assert len(client.get(f"{NETWORK}/rates.csv").text.splitlines()) == 1 + 4
        # What may be right waits for its intervals.
        assert (client.runner.loop.measurements.flow_vph[0] > 0) == (ahead_s == 240)
