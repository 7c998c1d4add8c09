"""Operators' limits on speed signs, and a ramp's last hours."""

from motorway.readings import Reading
from tests.roads import SIGNED, batch_at, jam_readings
from tests.servers import NETWORK, in_process, post

ROAD = SIGNED.replace("name: three", "name: corridor")
SIGN = f"{NETWORK}/sign-overrides/V3"
CALM = Reading("SA", 3000, 95), Reading("SD", 3000, 95)


def limits(answer):
    return [it["limit_kmh"] for it in answer.json()["speed_limits"]]


def test_a_limit_holds_at_once_with_a_lead_in_outlasts_a_restart_and_ends_gently(tmp_path):
    with in_process(tmp_path, ROAD) as client:
        post(client, 30, *CALM), post(client, 60, *CALM)
        assert client.put(SIGN, json={"limit_kmh": 50, "duration_min": 1.5}).json()["stored"]
        assert limits(client.get(f"{NETWORK}/rates")) == [90, 70, 50]
    with in_process(tmp_path, ROAD) as client:
        assert limits(post(client, 90, *CALM)) == [90, 70, 50]
        estimate = client.registry.runner("corridor").loop.estimator.estimate
        assert estimate.disturbance.speed_limit_kmh.tolist() == [90, 70, 50]
        assert [limits(post(client, 30 * n, *CALM))[2] for n in range(4, 10)] == [
            *(50, 70, 70, 90, 90, None)
        ]
        assert client.get(f"{NETWORK}/sign-overrides").json() == []
        actions = [it["action"] for it in client.get("/v1/audit").json()]
        assert actions == ["order expired", "sign overridden"]


def test_a_blank_sign_stays_blank_and_orders_hold_while_the_feed_is_silent(tmp_path):
    with in_process(tmp_path, ROAD, silent_after_s=1e-6) as client:
        post(client, 30, *CALM)
        client.put(SIGN, json={"limit_mph": 24.85})
        client.put(f"{NETWORK}/sign-overrides/V1", json={"blank": True})
        assert limits(client.get(f"{NETWORK}/rates")) == [None, 60, 40]
        client.delete(SIGN)
        assert limits(client.get(f"{NETWORK}/rates")) == [None] * 3
        for method, url, body, detail in [
            ("PUT", SIGN, {"limit_kmh": 55}, "Give one of 40, 50, 60, 70, 80, 90 km/h"),
            ("PUT", SIGN, {"limit_kmh": 50, "blank": True}, "give one of"),
            ("PUT", f"{SIGN}3", {"blank": True}, "Did you mean 'V3'"),
            ("DELETE", SIGN, None, "no override on 'V3'"),
        ]:
            assert detail in client.request(method, url, json=body).json()["detail"]
        assert "dropped" in client.put(NETWORK, content=ROAD.replace("V1", "V0")).text


def test_a_ramps_history_has_what_was_answered_and_counted(tmp_path):
    def history(ramp="ramp", **query):
        return client.get(f"{NETWORK}/history/{ramp}", params=query).json()

    with in_process(tmp_path) as client:
        assert history() == []
        given = [post(client, 30 * n, *jam_readings(5 * n)).json() for n in range(1, 5)]
        post(client, 120, Reading("off-out", 700))
    with in_process(tmp_path) as client:
        for row, answer in zip(history(), given, strict=True):
            assert (row["time"], row["flow_vph"]) == (answer["time"], 600)
            assert all(
                row[it] == answer["rates"][0][it] for it in ("rate_vph", "queue_veh", "reason")
            )
        assert (
            history(hours=1 / 60) == history(start=batch_at(60).time.isoformat()) == history()[2:]
        )
        assert "no meter 'main'" in history("main")["detail"]
