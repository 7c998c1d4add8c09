"""What is stored, how it comes back, and what happens when the database fails."""

import gzip
import sqlite3
import sys
from contextlib import closing
from datetime import date
from pathlib import Path

import msgpack
import numpy as np
import psutil
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from motorway.errors import InputError
from motorway.readings import Reading
from motorway.runtime.stored_state import plain
from rampctl import replay
from recordings.archive import Archive
from service.store.database import FILE_NAME, Database
from service.store.tables import metadata
from tests.commands import command
from tests.roads import batch_at, jam_readings, road_of
from tests.servers import NETWORK, corridor_server, eventually, in_process, post

DAY_S = 86_400
SCHEMA_1 = Path(__file__).parents[1] / "data" / "schema-1.sqlite.gz"


def stored_count(client):
    return len(client.get(f"{NETWORK}/rates.csv").raise_for_status().text.splitlines()) - 1


def differences(database):
    with database.reading() as connection:
        return compare_metadata(MigrationContext.configure(connection), metadata)


def test_the_migrations_make_the_tables_that_the_code_uses(tmp_path):
    assert differences(Database.in_folder(tmp_path)) == []


def test_sqlite_flushes_the_drives_own_cache(tmp_path):
    with Database.in_folder(tmp_path).reading() as connection:
        assert connection.exec_driver_sql("PRAGMA fullfsync").scalar() == 1


def test_a_database_that_cannot_be_used_is_named_with_the_cure(tmp_path):
    (tmp_path / "junk").mkdir()
    (tmp_path / "junk" / FILE_NAME).write_text("not a database" * 100)
    Database.in_folder(tmp_path / "later").close()
    with closing(sqlite3.connect(tmp_path / "later" / FILE_NAME)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '99'")
    first = Database.in_folder(tmp_path / "used")
    first.claim()
    for opening, message in [
        (lambda: Database.in_folder(tmp_path / "junk"), "not a database. Restore it"),
        (lambda: Database.in_folder(tmp_path / "later"), "later release"),
        (lambda: Database.in_folder(tmp_path / "used").claim(), "another service"),
        (lambda: Database("mysql://x"), "write a URL like"),
    ]:
        with pytest.raises(InputError, match=message):
            opening()


def test_an_export_replays_to_the_same_rates(tmp_path, undrawn):
    with in_process(tmp_path, shadow=True) as client:
        rates = [post(client, 30 * n).json()["rates"][0]["rate_vph"] for n in range(1, 7)]
        part = {"start": "2026-03-05T07:01:00Z", "end": "2026-03-05T07:02:00Z"}
        assert len(client.get(f"{NETWORK}/rates.csv", params=part).text.splitlines()) == 3
        assert command("export corridor --data . --out x", tmp_path).stdout

    replay(
        tmp_path / "x/network.yaml", tmp_path / "x/recording.csv", out=tmp_path, strategy="alinea"
    )
    replayed = (tmp_path / "rates.csv").read_text().splitlines()[1:]
    assert [float(it.split(",")[2]) for it in replayed] == rates


def rising(day, minute):
    """From minute 30 on, the ramp's demand triples."""
    readings = Reading("SA", 2000, 100), Reading("ramp-in", 300 if minute <= 30 else 900)
    return batch_at(day * DAY_S + 60 * minute, *readings, interval_s=300)


@pytest.mark.parametrize("source", ["posted", "daily file of the first release"])
def test_stored_days_are_the_forecasters_history_and_outlast_retention(tmp_path, source):
    def send(batch):
        seconds = (batch.time - batch_at(0).time).total_seconds()
        post(client, seconds, *batch.readings, interval_s=300)

    yesterday = [rising(-2, minute) for minute in range(5, 90, 5)]
    if source != "posted":
        archive = Archive(tmp_path / "corridor", road_of().network)
        (tmp_path / "corridor" / "2026-03-02.csv").write_text("not a recording\n" * 20)
        for batch in yesterday:
            archive.append(batch)
    with in_process(tmp_path) as client:
        for batch in yesterday if source == "posted" else ():
            send(batch)
    for minutes in ((5, 10), (15,)):
        with in_process(tmp_path, keep_days=1) as client:
            for minute in minutes:
                send(rising(0, minute))
            demand_vph = client.get(f"{NETWORK}/forecast").json()["demand_vph"]["ramp"]
            assert (demand_vph[2], demand_vph[40]) == pytest.approx((300, 900), rel=0.1)
            assert stored_count(client) == max(minutes) / 5
    assert [it.name for it in (tmp_path / "corridor").iterdir()] == ["2026-03-05.csv"]


def test_a_restart_catches_up_with_the_batches_after_the_last_checkpoint(tmp_path, forked_workers):
    settings = {"horizon_min": 20, "iterations": 3}

    def served(folder):
        return in_process(tmp_path / folder, settings=settings, lockstep=True)

    def go_on(client):
        views = [
            client.get(f"{NETWORK}/{it}").json() for it in ("rates", "state", "plan", "speeds")
        ]
        return [*views, post(client, 180, *jam_readings(30)).json()]

    with served("first") as client:
        records = client.registry.runner("corridor").store.records
        post(client, 30), post(client, 60)
        checkpoint = records.state()
        for n in (3, 4, 5):
            assert post(client, 30 * n, *jam_readings(5 * n)).json()["level"] == "hierarchical"
        assert records.state() == checkpoint
        plan = client.registry.runner("corridor").loop.plan()
        assert len(checkpoint["plan"]) < len(msgpack.packb(plain(plan))) / 4
        (tmp_path / "crashed").mkdir()
        with client.registry.database.reading() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(tmp_path / "crashed" / FILE_NAME),))
        unbroken = go_on(client)
    with served("crashed") as client:
        assert go_on(client) == unbroken


def test_damaged_state_costs_the_estimate_but_not_the_orders(tmp_path):
    with in_process(tmp_path) as client:
        post(client, 30)
        client.put(f"{NETWORK}/overrides/ramp", json={"off": True})
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection, connection:
        connection.execute("UPDATE state SET body = x'c1' WHERE name = 'plan'")
        connection.execute("UPDATE state SET body = x'00' WHERE name = 'last batch'")
        connection.execute("UPDATE batches SET measurements = x'00'")
    with in_process(tmp_path) as client:
        assert post(client, 60).json()["rates"][0]["cause"] == "operator"
        assert client.registry.runner("corridor").store.last_number == 2


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's files")
def test_a_full_disk_is_reported_and_the_batches_are_stored_later(tmp_path):
    with corridor_server(tmp_path, "--strategy", "alinea", "--data", "kept") as server:
        assert post(server, 30).json()["stored"]
        process = psutil.Process(server.process.pid)
        usual = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (10_000, usual[1]))
        answer = post(server, 60).json()
        assert (answer["stored"], answer["rates"][0]["metering"]) == (False, True)
        assert answer["warnings"][-1].startswith("Not stored")
        assert not server.put(f"{NETWORK}/overrides/ramp", json={"off": True}).json()["stored"]
        assert server.get("/readyz").json()["storage"] == "failing"
        process.rlimit(psutil.RLIMIT_FSIZE, usual)
        eventually(lambda: post(server, 60).json()["stored"])
        assert stored_count(server) == 2
        assert server.get("/v1/audit").json()[0]["action"] == "meter overridden"


def test_a_deleted_file_is_noticed(tmp_path):
    with in_process(tmp_path) as client:
        (tmp_path / FILE_NAME).unlink()
        assert "file is gone" in post(client, 30).json()["warnings"][-1]
        assert client.get("/v1/audit").status_code == 503


def test_a_database_that_hangs_holds_up_one_answer(tmp_path, monkeypatch):
    monkeypatch.setattr("service.store.writer.PATIENCE_S", 0.2)
    with in_process(tmp_path) as client:
        with client.registry.database.writing():
            assert [post(client, it).json()["stored"] for it in (30, 60, 90)] == [False] * 3
        eventually(lambda: client.get("/readyz").json()["storage"] == "ok")
        assert stored_count(client) == 3


def test_a_database_of_schema_1_opens_whole(tmp_path):
    """The file was written by the release that introduced that schema. Never write it again."""
    (tmp_path / FILE_NAME).write_bytes(gzip.decompress(SCHEMA_1.read_bytes()))
    with in_process(tmp_path, network=None) as client:
        client.headers["Authorization"] = "Bearer the-key-of-this-test"
        assert post(client, 60).json()["rates"][0]["reason"].startswith("fixed by an operator")
        assert stored_count(client) == 3
        assert client.get(f"{NETWORK}/control").json()["strategy"] == "hero"
        assert client.get(f"{NETWORK}/incidents").json()[0]["note"] == "A lorry"
        assert client.get(f"{NETWORK}/detectors").json()[3]["status"] == "failed"
        assert client.get("/v1/audit").json()[-1]["action"] == "network added"
        assert post(client, 120).json()["rates"][0]["rate_vph"] == 600
        history = client.registry.runner("corridor").loop.estimator.history
        assert np.nanmax(history.usual(date(2026, 3, 6))[:, 0]) == pytest.approx(3300)
