"""The driver between a real service and snmpd."""

import asyncio
import socket
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import Mock

import pytest

from roadside.client import Client, InvalidError, NoAnswerError, batch_json
from roadside.driver import Driver, meters_of
from roadside.feed import Feed
from tests.commands import command
from tests.forks import Forked
from tests.roads import THREE_RAMPS, batch_at
from tests.roadside.driving import field_file, field_text, in_a_loop, ntcip, until
from tests.roadside.snmp_cabinet import COMMUNITY, FIXED, SKIP
from tests.servers import Server, eventually

THREE = "/v1/networks/three"
QUICK = {"poll_s": 0.03, "refresh_s": 0.3}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("field")
    (folder / "road.yaml").write_text(THREE_RAMPS)
    with Server(folder, "road.yaml", "--strategy", "alinea", forked=True) as server:
        yield server


@pytest.fixture
def service(running):
    running.post(f"{THREE}/reset", json={}).raise_for_status()
    return running


def feed(service, rate_vph):
    service.post(f"{THREE}/measurements", json=batch_json(batch_at(30))).raise_for_status()
    body = {"rate_vph": rate_vph, "duration_min": 60}
    service.put(f"{THREE}/overrides/R1", json=body).raise_for_status()


def client_of(url):
    return Client(str(url), "three", None, 5, print)


@asynccontextmanager
async def driving(service, meters, **more):
    file, stop = field_file(meters, **QUICK, **more), asyncio.Event()
    driver = Driver(file, meters_of(file, Path()), client_of(service.base_url))
    task = asyncio.create_task(driver.run(stop))
    try:
        yield driver
    finally:
        stop.set()
        await task


@in_a_loop
async def test_a_dead_cabinet_a_second_driver_and_shadow_mode(service, snmpd, dead_port):
    cabinet, dead = snmpd.cabinet, ntcip(dead_port, wait_s=60)
    feed(service, 600)
    async with driving(service, {"R2": dead, "R1": ntcip(snmpd.port)}):
        await until(lambda: cabinet.command() == (FIXED, 600, 1))
        second = driving(service, {"R1": ntcip(snmpd.port, lanes=[2])})
        (standby,) = (await second.__aenter__()).meter_drivers
        await until(lambda: standby._visited_order)
        assert cabinet.command(2)[0] == SKIP
    assert cabinet.command(1)[0] == SKIP
    await until(lambda: cabinet.command(2) == (FIXED, 600, 1))

    service.patch(f"{THREE}/control", json={"shadow": True}).raise_for_status()
    await until(lambda: cabinet.command(2)[0] == SKIP)
    service.patch(f"{THREE}/control", json={"shadow": False}).raise_for_status()
    await until(lambda: cabinet.command(2)[0] == FIXED)
    await second.__aexit__(None, None, None)


@in_a_loop
async def test_the_cabinets_may_be_the_feed(service, snmpd):
    snmpd.cabinet.stored |= {"2.2.3.0": 3, "2.2.5.0": 1500, "2.2.6.0": 123, "2.2.7.0": 88}
    entry = ntcip(snmpd.port, detectors={"SA": "station"})
    async with driving(service, {"R1": entry}, interval_s=900) as driver:
        await until(lambda: driver.meter_drivers[0].report)
        assert not snmpd.cabinet.writes
        await Feed(client_of(service.base_url), driver.meter_drivers, 30).post_interval(
            datetime.now(UTC)
        )
        await until(lambda: driver.meter_drivers[0].report.state == "commanded")
    assert service.get(f"{THREE}/detectors").json()[0] == {
        "id": "SA",
        "status": "ok",
        "reasons": [],
    }


def test_the_command_hands_back_when_it_is_stopped(service, snmpd, tmp_path):
    (tmp_path / "field.yaml").write_text(field_text({"R1": ntcip(snmpd.port)}, **QUICK))
    (log := tmp_path / "log").touch()
    feed(service, 480)
    arguments = "field", "field.yaml", "--url", str(service.base_url)
    process = Forked("rampctl", *arguments, cwd=tmp_path, log=log)
    try:
        eventually(lambda: '"commanded"' in log.read_text())
        assert snmpd.cabinet.command() == (FIXED, 480, 1)
    finally:
        process.terminate()
    assert (process.wait(30), snmpd.cabinet.command()[0]) == (0, SKIP)
    assert COMMUNITY not in log.read_text()


@pytest.mark.parametrize(
    ("ramp", "network", "message"),
    [
        ("R11", "three", "meters.R11: the network three has no such meter. Did you mean 'R1'?"),
        ("R1", "tree", "404: "),
    ],
)
def test_a_wrong_name_ends_the_start(
    service, tmp_path, monkeypatch, dead_port, ramp, network, message
):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("service.logs.start_logging", lambda _: None)
    (tmp_path / "f.yaml").write_text(field_text({ramp: ntcip(dead_port)}, network=network))
    done = command(f"field f.yaml --url {service.base_url}", tmp_path)
    assert done.returncode == 2
    assert message in done.stderr


@in_a_loop
async def test_a_service_that_hangs_loses_control(service, snmpd, monkeypatch):
    feed(service, 600)
    async with driving(service, {"R1": ntcip(snmpd.port)}, patience_s=0.5) as driver:
        await until(lambda: snmpd.cabinet.command()[0] == FIXED)
        with socket.create_server(("127.0.0.1", 0)) as mute, monkeypatch.context() as patch:
            patch.setattr(driver, "_client", client_of(f"http://127.0.0.1:{mute.getsockname()[1]}"))
            await until(lambda: snmpd.cabinet.command()[0] == SKIP)
        await until(lambda: snmpd.cabinet.command()[0] == FIXED)


@in_a_loop
async def test_it_tells_each_replica_the_last_term_that_it_got(dead_port):
    answer = {"yours": [], "others": {}, "rates": None, "warnings": []}
    outcomes = [answer | {"term": 7}, NoAnswerError("cut off"), InvalidError("term"), answer]
    client = Mock(**{"report.side_effect": outcomes})
    file = field_file({"R1": ntcip(dead_port)})
    driver = Driver(file, meters_of(file, Path()), client)
    for _ in outcomes:
        await driver._ask(0)
    assert [it.args[0].get("term") for it in client.report.call_args_list] == [None, 7, 7, None]
