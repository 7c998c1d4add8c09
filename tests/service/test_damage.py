"""No damaged row keeps the service down, and none goes unmentioned."""

import shutil
import sqlite3
from contextlib import closing

import msgpack
import pytest

from motorway.errors import InputError
from service.store.database import FILE_NAME, Database
from service.store.export import stored_network
from service.store.keys import Keys, Role
from tests.roads import CORRIDOR, jam_readings, road_of
from tests.servers import NETWORK, in_process, post

VIEWS = "rates state speeds overrides alarms detectors control rates.csv recording.csv"
TRIAL = {"arms": ["shadow", "none"], "days": 7, "start": "2026-04-01"}
SIGNED = CORRIDOR + "signs: [{id: V, link: A}]\n"
ORDERS = ("overrides", "sign-overrides", "incidents", "detectors")


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    """A folder, its key, and the orders that stand in it. Its network was added over HTTP."""
    folder = tmp_path_factory.mktemp("intact")
    with in_process(folder, network=None) as client:
        client.put(NETWORK, content=SIGNED).raise_for_status()
        for n in (1, 2, 3):
            post(client, 30 * n, *jam_readings(20))
        incident = {"link": "C", "at_km": 1, "severity": 0.1}
        for method, route, body in (
            ("PUT", "overrides/ramp", {"off": True}),
            ("DELETE", "overrides/ramp", None),
            ("PUT", "overrides/ramp", {"closed": True, "duration_min": 60}),
            ("PUT", "sign-overrides/V", {"blank": True}),
            ("POST", "incidents", incident),
            ("POST", "incidents", incident),
            ("DELETE", "incidents/2", None),
            ("PUT", "detectors/SB", {"failed": True}),
            ("POST", "field", {"driver": "d", "meters": [{"ramp": "ramp"}]}),
            ("POST", "trial", TRIAL),
        ):
            client.request(method, f"{NETWORK}/{route}", json=body).raise_for_status()
        orders = {it: client.get(f"{NETWORK}/{it}").json() for it in ORDERS}
        client.registry.keys.add("spare", Role.READ, "admin")
        return folder, client.registry.keys.add("desk", Role.OPERATE, "admin"), orders


def damaged(intact, folder, sql):
    shutil.copytree(intact[0], folder, dirs_exist_ok=True)
    with closing(sqlite3.connect(folder / FILE_NAME)) as connection, connection:
        connection.executescript(sql)
    return folder


def bearer(intact):
    return {"Authorization": f"Bearer {intact[1]}"}


def complaints(caplog):
    return " | ".join(it.message for it in caplog.records if it.levelname in ("WARNING", "ERROR"))


@pytest.mark.parametrize(
    ("sql", "said"),
    [
        ("UPDATE batches SET measurements = zeroblob(99) WHERE number = 3", "batch damaged"),
        ("UPDATE batches SET answer = substr(answer, 1, 20)", "batch damaged"),
        ("UPDATE batches SET time = 'text', received_at = 1e30 WHERE number = 3", "batch damaged"),
        ("UPDATE documents SET body = substr(body, 1, 9)", "document damaged"),
        ("UPDATE documents SET body = CAST(x'ff00fe' AS TEXT)", "document damaged"),
        (
            "INSERT INTO documents VALUES ('corridor', 'map', '{'),('corridor', 'site table', '1')",
            "document damaged",
        ),
        ("UPDATE state SET body = x'05' WHERE name != 'loop'", "not restored"),
        ("UPDATE audit SET details = '{', at = 'text'; UPDATE state SET body = ''", "not restored"),
        ("UPDATE api_keys SET role = 'x', created_at = 'x' WHERE name = 'spare'", "damaged: spare"),
        ("UPDATE alembic_version SET version_num = 'x'", "version was damaged"),
    ],
)
def test_it_starts_says_so_and_keeps_the_ramp_closed(intact, tmp_path, caplog, sql, said):
    with in_process(damaged(intact, tmp_path, sql), network=None) as client:
        assert client.get(f"{NETWORK}/rates").status_code == 401
        client.headers.update(bearer(intact))
        for route in ("/v1/audit", "/readyz", *(f"{NETWORK}/{it}" for it in VIEWS.split())):
            assert client.get(route).status_code < 500, route
        answer = post(client, 120).json()
        assert (answer["rates"][0]["rate_vph"], answer["stored"]) == (0, True)
        assert "08:02:00" in client.get(f"{NETWORK}/rates.csv").text
        table = "time,detector,interval_s,flow_vph\n2026-03-05T08:02:30+01:00,SA,30,3000\n"
        assert client.post(f"{NETWORK}/feed", content=table).status_code == 200
    assert said in complaints(caplog)


def test_damaged_orders_come_back_from_the_audit_trail(intact, tmp_path):
    sql = "UPDATE documents SET body = '{\"overr' WHERE name = 'orders'"
    with in_process(damaged(intact, tmp_path, sql), network=None) as client:
        client.headers.update(bearer(intact))
        assert {it: client.get(f"{NETWORK}/{it}").json() for it in ORDERS} == intact[2]
        incident = {"link": "A", "at_km": 1, "severity": 0.1}
        assert client.post(f"{NETWORK}/incidents", json=incident).json()["id"] == 3


@pytest.mark.parametrize(
    ("chosen", "rows", "expected"),
    [
        (True, "= 'setup'", (True, "none")),
        (False, "= 'setup'", (False, "none")),
        (False, "LIKE '%setup'", (True, "alinea")),
    ],
)
def test_a_damaged_setup_never_takes_a_road_out_of_shadow(tmp_path, chosen, rows, expected):
    with in_process(tmp_path / "intact") as client:
        client.patch(f"{NETWORK}/control", json={"shadow": chosen, "strategy": "none"})
    sql = f"UPDATE documents SET body = '' WHERE name {rows}"
    damaged([tmp_path / "intact"], tmp_path / "damaged", sql)
    for _ in range(2):
        with in_process(tmp_path / "damaged") as client:
            control = client.get(f"{NETWORK}/control").json()
            assert (control["shadow"], control["strategy"]) == expected


@pytest.mark.parametrize(
    "sql",
    [
        "UPDATE documents SET body = substr(body, 1, 9) WHERE name = 'setup'",
        "UPDATE documents SET body = json_set(body, '$.network.links', 1) WHERE name = 'setup'",
        "DELETE FROM documents WHERE name = 'setup'",
    ],
    ids=["cut short", "no network", "gone"],
)
def test_exports_and_reports_use_the_spare_setup(intact, tmp_path, sql):
    with closing(Database.in_folder(damaged(intact, tmp_path, sql))) as database:
        assert stored_network(database, "corridor") == road_of(SIGNED).network


def test_an_export_without_either_setup_names_a_cure_that_works(intact, tmp_path):
    damaged(intact, tmp_path, "UPDATE documents SET body = '' WHERE name LIKE '%setup'")
    with (
        closing(Database.in_folder(tmp_path)) as database,
        pytest.raises(InputError, match="Start the service once"),
    ):
        stored_network(database, "corridor")
    with in_process(tmp_path, network=None) as client:
        assert stored_network(client.registry.database, "corridor") == road_of(SIGNED).network


def test_an_order_from_the_audit_trail_has_followed_the_clock(tmp_path):
    with in_process(tmp_path / "intact") as client:
        client.put(f"{NETWORK}/overrides/ramp", json={"closed": True, "duration_min": 30})
        for seconds in (30, 60, 7200, 7230):
            post(client, seconds)
        (order,) = client.get(f"{NETWORK}/overrides").json()
    assert order["until"] == "2026-03-05T10:29:30+01:00"
    sql = "UPDATE documents SET body = '' WHERE name = 'orders'"
    with in_process(damaged([tmp_path / "intact"], tmp_path / "damaged", sql)) as client:
        assert client.get(f"{NETWORK}/overrides").json() == [order]


@pytest.mark.parametrize("part", ["loop", "speeds", "network", "last batch"])
def test_the_queue_outlasts_damage_to_any_one_row_of_the_checkpoint(intact, tmp_path, part):
    sql = f"UPDATE state SET body = x'01' WHERE name = '{part}'"
    with in_process(damaged(intact, tmp_path, sql), network=None) as client:
        rates = client.get(f"{NETWORK}/rates", headers=bearer(intact)).json()
        assert rates["time"] == "2026-03-05T08:01:30+01:00"
        assert rates["rates"][0]["queue_veh"] == pytest.approx(20, abs=1)


def test_a_checkpoint_that_still_reads_but_has_other_numbers_is_not_believed(intact, tmp_path):
    with (
        closing(sqlite3.connect(damaged(intact, tmp_path, "") / FILE_NAME)) as connection,
        connection,
    ):
        (body,) = connection.execute("SELECT body FROM state WHERE name = 'loop'").fetchone()
        true, false = (b"\xa9queue_veh" + msgpack.packb(it) for it in (20.0, 99.0))
        assert true in body
        connection.execute(
            "UPDATE state SET body = ? WHERE name = 'loop'", [body.replace(true, false)]
        )
    with in_process(tmp_path, network=None) as client:
        rates = client.get(f"{NETWORK}/rates", headers=bearer(intact)).json()
        assert rates["rates"][0]["queue_veh"] == pytest.approx(20, abs=1)


def test_a_network_whose_file_is_wholly_lost_holds_up_no_other(intact, tmp_path, caplog):
    damaged(
        intact,
        tmp_path,
        "UPDATE documents SET body = '' WHERE name LIKE '%setup'; DELETE FROM state",
    )
    with in_process(tmp_path, CORRIDOR.replace("corridor", "other")) as client:
        client.headers.update(bearer(intact))
        assert list(client.registry.runners) == ["other"]
        assert "network not served" in complaints(caplog)
        client.put(NETWORK, content=SIGNED).raise_for_status()
        assert post(client, 120).json()["rates"][0]["rate_vph"] == 0


@pytest.mark.parametrize("loss", ["rows", "emptied file", "deleted file"])
def test_a_store_that_has_lost_its_keys_says_so_and_stays_shut(intact, tmp_path, caplog, loss):
    file = damaged(intact, tmp_path, "DELETE FROM api_keys") / FILE_NAME
    if loss == "rows":
        (tmp_path / f"{FILE_NAME}.keys").unlink()
    else:
        file.unlink() if loss == "deleted file" else file.write_bytes(b"")
    with closing(Database.in_folder(tmp_path)) as database:
        assert Keys(database).are_required
    assert "rampctl keys add" in complaints(caplog)
    assert ("file is empty" in complaints(caplog)) == (loss == "emptied file")


def test_a_lost_key_is_no_longer_missed_once_it_is_revoked(intact, tmp_path, caplog):
    damaged(intact, tmp_path, "DELETE FROM api_keys WHERE name = 'spare'")
    with closing(Database.in_folder(tmp_path)) as database:
        Keys(database).revoke("spare", "admin")
        caplog.clear()
        Keys(database)
    assert not complaints(caplog)
