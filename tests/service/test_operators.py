"""Operators' orders: their effect, their end, their record, and that they outlast a restart."""

import pytest

from motorway.readings import Reading
from tests.roads import BLOCKED, CORRIDOR, jam_readings
from tests.servers import NETWORK, in_process, post

OVERRIDE = f"{NETWORK}/overrides/ramp"
CALM = [Reading(it, 3000, 90) for it in ("SA", "SB", "SC", "SD")] + [Reading("ramp-in", 600)]


@pytest.fixture
def client(tmp_path):
    with in_process(tmp_path) as client:
        yield client


def rate(client):
    return client.get(f"{NETWORK}/rates").json()["rates"][0]


def actions(client):
    return [it["action"] for it in reversed(client.get("/v1/audit").json())]


def health(client):
    return {it["id"]: it["status"] for it in client.get(f"{NETWORK}/detectors").json()}


def test_an_incident_renews_the_plan_at_once(tmp_path, forked_workers):
    def planned_cost():
        return client.get(f"{NETWORK}/plan").json()["cost_veh_h"]

    with in_process(tmp_path, settings={"horizon_min": 20}, lockstep=True) as client:
        post(client, 30, *CALM)
        usual = planned_cost()
        closure = {"link": "C", "at_km": 1.0, "lanes_blocked": 1}
        report = client.post(f"{NETWORK}/incidents", json=closure)
        assert (report.status_code, report.json()["severity"]) == (201, 0.5)
        long = planned_cost()
        client.delete(f"{NETWORK}/incidents/{report.json()['id']}")
        assert planned_cost() == pytest.approx(usual, rel=0.01)
        client.post(f"{NETWORK}/incidents", json=closure | {"duration_min": 5})
        assert 1.1 * usual < planned_cost() < 0.8 * long


def test_a_fixed_rate_acts_at_once_outlasts_a_restart_and_expires(tmp_path):
    with in_process(tmp_path) as client:
        post(client, 30), post(client, 60)
        order = client.put(OVERRIDE, json={"rate_vph": 600, "duration_min": 2, "note": "match"})
        assert order.json()["until"] == "2026-03-05T08:03:00+01:00"
        assert (rate(client)["rate_vph"], rate(client)["signal"]["red_s"]) == (600, 4)
    with in_process(tmp_path) as client:
        causes = [post(client, it).json()["rates"][0]["cause"] for it in (90, 120, 150, 180)]
        assert [it == "operator" for it in causes] == [True, True, True, False]
        assert rate(client)["metering"]
        assert rate(client)["rate_vph"] <= 600  # it goes on from the operator's rate
        assert client.get(f"{NETWORK}/overrides").json() == []
        assert actions(client) == ["meter overridden", "order expired"]
        assert client.get("/v1/audit").json()[1]["details"]["note"] == "match"


def test_off_needs_no_end_and_is_released(client):
    post(client, 30)
    client.put(OVERRIDE, json={"off": True})
    off = post(client, 90_000).json()["rates"][0]
    assert (off["rate_vph"], off["metering"], off["signal"]) == (1800, False, None)
    client.delete(OVERRIDE)
    assert rate(client)["metering"]


def test_a_fixed_rate_outranks_the_queue_limit_with_a_warning(client):
    client.put(OVERRIDE, json={"rate_vph": 300, "duration_min": 10})
    answer = post(client, 30, *jam_readings(queue_veh=90)).json()
    assert answer["rates"][0]["rate_vph"] == 300
    assert "queue is too long" in answer["warnings"][0]


def test_bad_orders_are_explained_and_leave_no_trace(client):
    post(client, 30)
    for method, route, body, status, detail in [
        ("PUT", "overrides/ramp", {"rate_vph": 600}, 422, "must expire"),
        ("PUT", "overrides/ramp", {"rate_vph": 100, "duration_min": 5}, 422, "240 to 1794"),
        ("PUT", "overrides/ramp", {"rate_vph": 600, "duration_min": 2000}, 422, "24 hours"),
        ("PUT", "overrides/ramp", {"off": True, "until": "2020-01-01T00:00Z"}, 422, "stands at"),
        ("PUT", "overrides/ramp", {"of": True}, 422, "Did you mean 'off'"),
        ("PUT", "overrides/main", {"off": True}, 404, "no meter 'main'"),
        ("DELETE", "overrides/ramp", None, 404, "no override"),
        ("POST", "incidents", {"link": "C", "at_km": 9, "severity": 1}, 422, "1.5 km"),
        ("POST", "incidents", {"link": "C", "at_km": 1}, 422, "lanes_blocked"),
        ("DELETE", "incidents/7", None, 404, "no incident 7"),
        ("PUT", "detectors/SX", {"failed": True}, 404, "Did you mean"),
        ("PATCH", "control", {"strategy": "alinia"}, 422, "Did you mean 'alinea'"),
        ("PATCH", "control", {"settings": {"alinea_gain": -1}}, 422, "alinea_gain"),
        ("PUT", "", "name: corridor\nlnks: []", 422, "body, line 2"),
        ("PUT", "", CORRIDOR.replace("name: corridor", "name: other"), 422, "not the route's"),
        ("DELETE", "", None, 422, "command line"),
    ]:
        content = {"content": body} if isinstance(body, str) else {"json": body}
        response = client.request(method, f"{NETWORK}/{route}".rstrip("/"), **content)
        assert response.status_code == status
        assert detail in response.json()["detail"]
    assert actions(client) == []
    assert client.get(f"{NETWORK}/control").json()["strategy"] == "alinea"


def test_a_failed_detector_is_not_heard(tmp_path):
    with in_process(tmp_path / "a") as client, in_process(tmp_path / "b") as without:
        client.put(f"{NETWORK}/detectors/SC", json={"failed": True})
        others = [it for it in CALM if it.detector != "SC"]
        answer = post(client, 30, Reading("SC", 500, 5), *others).json()
        post(without, 30, *others)
        assert "SC: an operator has failed it" in answer["warnings"][0]
        assert client.get(f"{NETWORK}/state").json() == without.get(f"{NETWORK}/state").json()
        assert (health(client)["SC"], health(client)["off-out"]) == ("failed", "no_data")


def test_an_automatic_fault_does_not_outlive_the_operators_reset(client):
    others = [it for it in CALM if it.detector != "SC"]
    for n in range(1, 4):
        post(client, 30 * n, Reading("SC", 4600, lane=1), Reading("SC", 1500, lane=2), *others)
    healthy = [Reading("SC", 1500, lane=lane) for lane in (1, 2)]
    post(client, 120, *healthy, *others)
    assert health(client)["SC"] == "faulty"  # chatter is held against it for half an hour
    client.put(f"{NETWORK}/detectors/SC", json={"failed": False})
    assert post(client, 150, *healthy, *others).json()["warnings"] == []
    assert health(client)["SC"] == "ok"


def test_a_choice_of_strategy_holds_until_the_command_line_changes_it(tmp_path):
    def control():
        found = client.get(f"{NETWORK}/control").json()
        return found["strategy"], found["shadow"], found["settings"]["alinea_gain"]

    with in_process(tmp_path) as client:
        post(client, 30)
        state = client.get(f"{NETWORK}/state").json()
        choice = {"strategy": "none", "shadow": True, "settings": {"alinea_gain": 70}}
        client.patch(f"{NETWORK}/control", json=choice)
        assert client.get(f"{NETWORK}/state").json() == state
        assert post(client, 60).json()["rates"][0]["phase"] == "flushing"
    with in_process(tmp_path) as client:
        assert control() == ("none", True, 70)
    with in_process(tmp_path, settings={"strategy": "alinea", "alinea_gain": 55}) as client:
        assert control() == ("none", True, 55)


def test_networks_are_added_updated_and_removed_while_it_runs(tmp_path):
    def names():
        return [it["name"] for it in client.get("/v1/networks").json()]

    with in_process(tmp_path, network=None) as client:
        assert client.put(NETWORK, content=CORRIDOR).status_code == 201
        post(client, 30)
        state = client.get(f"{NETWORK}/state").json()
        client.put(NETWORK, content=CORRIDOR.replace("min_rate_vph: 240", "min_rate_vph: 500"))
        assert client.get(f"{NETWORK}/state").json() == state
        client.put(f"{NETWORK}/detectors/SD", json={"failed": True})
        shorter = client.get(NETWORK).json()
        shorter["links"][0]["length_km"] = 1
        shorter["detectors"] = [it for it in shorter["detectors"] if it["id"] != "SD"]
        assert "dropped" in client.put(NETWORK, json=shorter).json()["warnings"][0]
        assert rate(client)["metering"]
    with in_process(tmp_path, network=None) as client:
        assert post(client, 60).json()["rates"][0]["min_rate_vph"] == 500
        assert len(client.get(f"{NETWORK}/state").json()["segments"]) == 6
        assert client.delete(NETWORK).status_code == 200
        assert names() == []
    with in_process(tmp_path, network=None) as client:
        assert names() == []
        assert (actions(client)[0], actions(client)[-1]) == ("network added", "network removed")


def test_an_update_outlasts_a_restart_until_the_file_itself_changes(tmp_path):
    def limit():
        return client.get(NETWORK).json()["origins"][1]["meter"]["max_queue_veh"]

    with in_process(tmp_path) as client:
        client.put(NETWORK, content=CORRIDOR.replace("veh: 60", "veh: 70"))
    with in_process(tmp_path) as client:
        assert limit() == 70
    with in_process(tmp_path, CORRIDOR.replace("veh: 60", "veh: 80")) as client:
        assert limit() == 80


def test_a_closed_ramp_shows_red_and_has_no_demand_until_it_is_released(tmp_path):
    with in_process(tmp_path) as client:
        post(client, 30, *CALM)
        assert client.put(OVERRIDE, json={"closed": True}).json()["rate_vph"] == 0
    with in_process(tmp_path) as client:
        (closed,) = post(client, 60, *CALM).json()["rates"]
        assert (closed["rate_vph"], closed["signal"]["green_s"]) == (0, 0)
        assert closed["reason"] == "closed by an operator"
        assert set(client.get(f"{NETWORK}/forecast").json()["demand_vph"]["ramp"]) == {0}
        client.delete(OVERRIDE)
        assert post(client, 90, *CALM).json()["rates"][0]["rate_vph"] >= 240
        assert client.get(f"{NETWORK}/forecast").json()["demand_vph"]["ramp"][0] > 400


@pytest.mark.parametrize("verdict", ["confirm", "dismiss"])
def test_an_operator_judges_a_suspected_incident(tmp_path, verdict):
    with in_process(tmp_path) as client:
        answers = [post(client, 30 * n, *BLOCKED).json() for n in range(1, 9)]
    assert "between SA and SB" in answers[-1]["warnings"][0]
    with in_process(tmp_path) as client:
        (alarm,) = client.get(f"{NETWORK}/alarms").json()
        assert (alarm["kind"], alarm["link"], alarm["at_km"]) == ("incident", "A", 1.25)
        assert alarm["message"] in client.get(f"{NETWORK}/status").json()["problems"]
        assert "Those that stand: 1" in client.post(f"{NETWORK}/alarms/7/{verdict}").text
        assert client.post(f"{NETWORK}/alarms/1/{verdict}").json()["stored"]
    with in_process(tmp_path) as client:
        assert not any(post(client, 30 * n, *BLOCKED).json()["warnings"] for n in range(9, 18))
        assert client.get(f"{NETWORK}/alarms").json() == []
        reported = [it["severity"] for it in client.get(f"{NETWORK}/incidents").json()]
        assert reported == [alarm["capacity_lost_share"]] * (verdict == "confirm")
        judged = {"confirm": "incident confirmed"}.get(verdict, "alarm dismissed")
        assert actions(client) == ["alarm raised", judged, "alarm cleared"]
