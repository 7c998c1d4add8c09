"""Feeds that come in parts, late, or through a change of the clocks."""

from datetime import datetime, timedelta

import pytest

from motorway.readings import Reading
from service.store import records
from tests.roads import batch_at, jam_readings
from tests.servers import NETWORK, in_process, post

MAINLINE, RAMP = jam_readings()[:4], (Reading("ramp-in", 1500), Reading("ramp-out", 300))
HEADER = "time,detector,interval_s,flow_vph,speed_kmh\n"


@pytest.fixture
def client(tmp_path):
    with in_process(tmp_path) as client:
        yield client


def rows(seconds, readings, interval_s=60):
    stamp = batch_at(seconds).time.isoformat()
    return "".join(f"{stamp},{it[0]},{interval_s},{it[1]},{it[2] or ''}\n" for it in readings)


def feed(client, body):
    return client.post(f"{NETWORK}/feed", content=HEADER + body).raise_for_status().json()


def table(client, name):
    return client.get(f"{NETWORK}/{name}.csv").text.splitlines()[1:]


def test_a_publication_with_two_stamps_is_used_whole(client, monkeypatch):
    monkeypatch.setattr(records, "PAGE_ROWS", 3)
    for n in range(1, 6):
        answer = feed(client, rows(60 * n - 60, MAINLINE) + rows(60 * n, (*RAMP, Reading("X", 1))))
    assert answer["unused"] == [{"reason": "their detectors are not in the network", "rows": 1}]
    assert answer["rates"][0]["metering"]
    assert (len(table(client, "recording")), len(table(client, "rates"))) == (30, 6)


def test_a_second_post_serves_the_next_answer_even_after_a_crash(tmp_path):
    answers = []
    for crashes in (False, True):
        with in_process(tmp_path / str(crashes)) as client:
            for seconds in (30, 60, 90, 120):
                given = post(client, seconds, *MAINLINE).json()
                if seconds % 60 == 0:
                    late = post(client, seconds + 1, *RAMP, interval_s=60).json()
                    assert late == given == post(client, seconds + 1, *RAMP, interval_s=60).json()
            if crashes:  # so that it leaves no checkpoint behind
                client.registry.runners["corridor"].checkpointed.batch_count = 0
            else:
                answers.append(post(client, 150, *MAINLINE).json())
    with in_process(tmp_path / "True") as client:
        assert post(client, 150, *MAINLINE).json() == answers[0]
        assert len(table(client, "recording")) == 5 * 4 + 2 * 2
    assert answers[0]["rates"][0]["queue_veh"] > 20


def test_a_reading_may_have_its_own_interval(client):
    readings = [{"detector": "SA", "count": 10}, {"detector": "ramp-in", "count": 10}]
    readings[1]["interval_s"] = 60
    assert post(client, 60, readings=readings).json()["warnings"] == []
    stored = [it.split(",")[1:4] for it in table(client, "recording")]
    assert stored == [["30", "SA", "1200.0"], ["60", "ramp-in", "600.0"]]


def test_a_source_far_behind_the_other_costs_no_reading(client):
    for seconds in (60, 120, 180):
        post(client, seconds, *RAMP, interval_s=60)
        assert post(client, seconds - 360, *MAINLINE, interval_s=60).status_code == 200
    assert len(table(client, "recording")) == 3 * 6


def test_readings_after_the_wait_are_stored_and_told_so(client):
    for seconds in range(60, 421, 60):
        last = post(client, seconds, *MAINLINE, interval_s=60).json()
    late = post(client, 60, *RAMP, MAINLINE[0]._replace(flow_vph=1), interval_s=60).json()
    assert late["rates"] == last["rates"]
    assert "not in the estimate" in late["warnings"][-2]
    assert "had been sent before" in late["warnings"][-1]
    assert [it.split(",")[2:4] for it in table(client, "recording")[4:6]] == [
        ["ramp-in", "1500.0"],
        ["ramp-out", "300.0"],
    ]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2026-10-25T02:10:00+01:00", "2026-10-25T02:40:00+01:00"),
        ("2026-10-25T02:45:00+02:00", "2026-10-25T02:15:00+01:00"),
        ("2026-03-29T01:45:00+01:00", "2026-03-29T03:15:00+02:00"),
    ],
)
def test_an_order_lasts_its_duration_and_local_stamps_go_on(client, start, end):
    post(client, 0, time=start)
    order = client.put(f"{NETWORK}/overrides/ramp", json={"rate_vph": 600, "duration_min": 30})
    assert order.json()["until"] == end
    zone, causes = client.registry.runners["corridor"].loop.road.network.zone, []
    for minutes in (15, 29, 30):
        time = (datetime.fromisoformat(start) + timedelta(minutes=minutes)).astimezone(zone)
        answer = feed(client, f"{time:%Y-%m-%d %H:%M},SA,60,1200,90")
        assert answer["time"] == time.isoformat()
        causes.append(answer["rates"][0]["cause"] == "operator")
    assert causes == [True, True, False]
