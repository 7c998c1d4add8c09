"""Probe speeds on their way through the service."""

from dataclasses import replace

from motorway.readings import Reading
from recordings.recording import Recording
from roadside.client import batch_json
from service.store.records import packed
from tests.roads import PROBED, batch_at, free_flow, road_of
from tests.servers import NETWORK, in_process


def send(client, batch):
    answer = client.post(f"{NETWORK}/measurements", json=batch_json(batch))
    return answer.raise_for_status().json()


def loops(end_s):
    return batch_at(end_s, *free_flow(), interval_s=120)


def probe(end_s, name="P1"):
    return batch_at(end_s, Reading(name, travel_time_s=45, samples=4), interval_s=240)


def test_sections_are_stored_whenever_they_come_and_their_silence_is_no_alarm(tmp_path):
    with in_process(tmp_path, PROBED) as client:
        send(client, loops(120))
        assert send(client, probe(240))["warnings"] == []
    with in_process(tmp_path, PROBED) as client:
        send(client, loops(240))
        measured = client.registry.runners["corridor"].loop.measurements
        assert (measured.speed_kmh[7], measured.samples[7]) == (80, 2)
        send(client, replace(loops(360), longer=(probe(360, "P2"),)))
        for end_s in range(480, 1561, 120):
            send(client, loops(end_s))
        assert client.get(f"{NETWORK}/alarms").json() == []
        assert send(client, probe(960))["warnings"] == []
        assert "not in the estimate" in send(client, probe(480))["warnings"][0]
        exported = client.get(f"{NETWORK}/recording.csv").text
    for text in (exported, (tmp_path / "corridor" / "2026-03-05.csv").read_text()):
        assert sorted(it[14:] for it in text.splitlines() if ",P" in it) == [
            f"{minute:02}:00+01:00,240,{name},,,,,,,45.0,4.0"
            for minute, name in ((4, "P1"), (6, "P2"), (8, "P1"), (16, "P1"))
        ]


def test_a_day_that_an_earlier_release_began_goes_on_with_the_new_columns(tmp_path):
    (day := tmp_path / "corridor" / "2026-03-05.csv").parent.mkdir()
    day.write_text(
        "time,interval_s,detector,flow_vph,speed_kmh,occupancy_pct,queue_veh,observed_pct,lane\n"
        "2026-03-05T08:00:00+01:00,240,SA,900.0,,,,,\n"
    )
    with in_process(tmp_path, PROBED) as client:
        send(client, probe(240))
    assert {it.count(",") for it in day.read_text().splitlines()} == {10}
    read = [it.readings for it in Recording([day], road_of(PROBED).network).as_sent()]
    assert read == [(Reading("SA", 900),), probe(240).readings]


def test_a_batch_of_loops_has_the_digest_that_earlier_releases_stored():
    assert packed(batch_at(30, Reading("SA", 900.0)))[1] == "6a692b3c0e4ffa8a9bd27e869d68a683"
