"""Merge signs in the answer, and the messages to vehicles."""

from motorway.readings import Reading
from tests.roads import ADVISED, free_flow, jam_readings
from tests.servers import NETWORK, in_process, post

MESSAGES, OVERRIDE = f"{NETWORK}/messages", f"{NETWORK}/overrides/ramp"
LIGHT = free_flow(1000, 500)
STANDSTILL = [Reading(it, 2000, 14, 46) for it in ("SA", "SB", "SC", "SD")]
LIT = {"ramp": "ramp", "lit": True, "cause": "light_traffic"}
DARK = {"ramp": "ramp", "lit": False, "cause": None}


def meter_at(client, rate_vph):
    client.put(OVERRIDE, json={"rate_vph": rate_vph, "duration_min": 60}).raise_for_status()
    (meter,) = client.get(MESSAGES).json()["meters"]
    return meter


def test_both_are_off_by_default(tmp_path):
    with in_process(tmp_path) as client:
        assert post(client, 30, *LIGHT).json()["merge_signs"] == []
        answer = client.get(MESSAGES)
        assert answer.status_code == 404
        assert "vehicle_messages: true" in answer.json()["detail"]


def test_a_signs_hold_outlasts_a_restart(tmp_path):
    road = ADVISED.replace("sign: {", "sign: {hold_s: 150")
    with in_process(tmp_path, road) as client:
        assert post(client, 30, *LIGHT).json()["merge_signs"] == [LIT]
        assert client.get(MESSAGES).json()["merge_signs"] == [LIT]
    with in_process(tmp_path, road) as client:
        answers = [post(client, 30 * n, *jam_readings()).json() for n in range(2, 7)]
        assert [it["merge_signs"] for it in answers] == [[LIT]] * 4 + [[DARK]]


def test_messages_follow_the_meter_and_the_speed_limit(tmp_path):
    road = ADVISED.replace("veh: 60", "veh: 60, signal: {}") + "signs: [{id: V, link: C}]"
    with in_process(tmp_path, road) as client:
        assert "Post a batch first" in client.get(MESSAGES).json()["detail"]
        for n in range(1, 5):
            post(client, 30 * n, *LIGHT)
        messages = client.get(MESSAGES).json()
        assert messages["meters"] == messages["speed_limits"] == []

        meter = meter_at(client, 240)  # one vehicle every 15 s
        greens = [{"start_s": it, "end_s": it + 1.3, "vehicles": 1} for it in (15, 30, 45, 60)]
        assert (meter["state"], meter["greens"]) == ("cycling", greens)
        assert meter["merge_speed_kmh"] in (90, 95)  # the stations read 90

        client.put(f"{NETWORK}/sign-overrides/V", json={"limit_kmh": 60})
        messages = client.get(MESSAGES).json()
        assert messages["speed_limits"] == [{"sign": "V", "limit_kmh": 60, "limit_mph": 37.3}]
        assert messages["meters"][0]["merge_speed_mph"] == 37.3

        meter = meter_at(client, 0)
        assert (meter["state"], meter["greens"], meter["merge_speed_kmh"]) == ("closed", [], None)
        assert client.get(f"{NETWORK}/rates").json()["merge_signs"] == [DARK]


def test_a_resting_meter_has_no_greens_and_a_jam_no_speed(tmp_path):
    with in_process(tmp_path, ADVISED) as client:
        for n in range(1, 7):
            post(client, 30 * n, *STANDSTILL)
        meter = meter_at(client, 1794)
        assert (meter["state"], meter["greens"], meter["merge_speed_kmh"]) == ("resting", [], None)


def test_a_silent_feed_leaves_only_the_greens(tmp_path):
    with in_process(tmp_path, ADVISED, silent_after_s=1e-6) as client:
        assert post(client, 30, *LIGHT).json()["merge_signs"] == [LIT]
        meter = meter_at(client, 600)
        assert meter["greens"]
        assert meter["merge_speed_kmh"] is None
        assert client.get(f"{NETWORK}/rates").json()["merge_signs"] == [DARK]


def test_in_shadow_vehicles_are_told_nothing(tmp_path):
    with in_process(tmp_path, ADVISED, shadow=True) as client:
        post(client, 30, *LIGHT)
        client.put(OVERRIDE, json={"rate_vph": 600, "duration_min": 60})
        messages = client.get(MESSAGES).json()
        assert messages["shadow"]
        assert messages["meters"] == messages["merge_signs"] == []
