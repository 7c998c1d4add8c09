"""NTCIP 1207 against Debian's snmpd."""

import asyncio
import random
from unittest.mock import patch

import pytest

from motorway.readings import Reading
from roadside.meter import Action
from roadside.ntcip.snmp import Answer, Session
from tests.roadside.driving import (
    OFF,
    SHADOW,
    STALE,
    V3,
    Stepped,
    in_a_loop,
    meters,
    ntcip,
    rate,
    until,
)
from tests.roadside.snmp_cabinet import (
    ACTION,
    CENTRE,
    DARK,
    EXPIRY,
    FIXED,
    GREEN,
    MANUAL,
    NTCIP,
    RATE,
    SKIP,
    TIMETABLE,
    VEHICLES,
    bad_link,
)

VERSIONS = {"v1": {}, "v2c": {"version": "v2c"}, "v3": V3}
each_version = pytest.mark.parametrize("version", VERSIONS.values(), ids=VERSIONS)


@each_version
@in_a_loop
async def test_a_day_with_a_refusal_and_a_restart(snmpd, version):
    meter_driver = Stepped.of(ntcip(snmpd.port, lanes=[1, 2], wait_s=1, **version))
    cabinet = snmpd.cabinet
    assert await meter_driver.on(rate(900, 2)) == ("commanded", True, 900)
    assert cabinet.command(1) == cabinet.command(2) == (FIXED, 450, 2)
    cabinet.queue_vph = 50  # its own queue override, in each lane
    assert await meter_driver.on(rate(900, 2)) == ("commanded", True, 1000)

    cabinet.allows, cabinet.queue_vph = {RATE: range(901)}, 0
    assert await meter_driver.on(rate(2000)) == ("refused", False, None)
    assert "it refused rmcCommRate.1 = 1000" in meter_driver.report.message
    assert cabinet.command(1)[0] == cabinet.command(2)[0] == SKIP  # not the old rate
    assert await meter_driver.on(rate(600)) == ("commanded", True, 600)

    snmpd.kill()
    with patch.object(meter_driver.meter._device._session, "_wait_s", 0.05):  # nobody will answer
        assert await meter_driver.on(rate(600)) == ("unreachable", None, None)
    cabinet.restart()
    snmpd.start()
    assert await meter_driver.on(rate(600), after_s=1) == ("commanded", True, 600)
    assert await meter_driver.on(None, after_s=15) == ("local", None, None)
    assert cabinet.command(1)[0] == cabinet.command(2)[0] == SKIP
    assert await meter_driver.on(OFF) == ("commanded", False, None)
    assert cabinet.shows(2) == (CENTRE, DARK, 0)
    await meter_driver.stop()
    assert cabinet.command(1)[0] == cabinet.command(2)[0] == SKIP


@each_version
@in_a_loop
async def test_lost_doubled_and_garbled_packets(snmpd, version):
    draw, lost = random.Random(3), []

    def fates(packet):
        if draw.random() < 0.2:
            lost.append(packet)
            return [packet[: len(packet) // 2]] * draw.randrange(2)
        return [packet] * draw.choice([1, 1, 1, 2])

    with bad_link(snmpd.port, fates) as port:
        meter_driver = Stepped.of(ntcip(port, wait_s=0.6, **version))
        for rate_vph in (400, 800):
            reports = [await meter_driver.on(rate(rate_vph))]
            while reports[-1][0] == "unreachable" and len(reports) < 20:  # on a busy machine
                reports.append(await meter_driver.on(rate(rate_vph)))
            assert reports[-1] == ("commanded", True, rate_vph)
        meter_driver.meter.disconnect()
    assert lost


@in_a_loop
async def test_an_answer_counts_although_it_was_asked_for_again():
    class Slow(Listed):
        async def _try(self, verb, bindings):
            answer = await super()._try(verb, bindings)
            if self.requests > 1:
                await asyncio.sleep(60)
            await asyncio.sleep(0.03)
            await until(lambda: self.requests > 1)  # a busy machine may wake the session late
            return answer

    session = Slow({"1.3.1": 5})
    session._resend_s = 0.01
    assert await session.get(["1.3.1"]) == {"1.3.1": 5}
    assert session.requests > 1
    assert session._resend_s >= 0.06  # twice what it took


class Listed(Session):
    """A version 1 agent that blames whom it likes."""

    def __init__(self, values, blame=lambda n: n):
        super().__init__("", 0, wait_s=30)
        self._values, self._blame, self.requests = values, blame, 0

    async def _try(self, verb, bindings):
        self.requests += 1
        missing = [n for n, (oid, _) in enumerate(bindings) if oid not in self._values]
        if missing:
            return Answer("noSuchName", self._blame(missing[0]), [])
        return Answer(None, None, [(oid, self._values[oid]) for oid, _ in bindings])

    async def _open(self): ...

    def close(self): ...


@pytest.mark.parametrize("blame", [lambda n: n, lambda n: None, lambda n: 0, lambda n: n + 1])
@in_a_loop
async def test_missing_objects_hide_no_others(blame):
    values = {f"1.3.{n}": n for n in range(30) if n % 7 != 3}
    assert await Listed(values, blame).get([f"1.3.{n}" for n in range(30)]) == values


@in_a_loop
async def test_a_manual_command_is_left_alone(snmpd):
    meter_driver, cabinet = Stepped.of(ntcip(snmpd.port, lanes=[1, 2])), snmpd.cabinet
    cabinet.outranked = {1: (MANUAL, 300), 2: (MANUAL, 300)}
    assert await meter_driver.on(rate(900)) == ("manual", True, 600)
    await meter_driver.stop()
    assert not cabinet.writes

    del cabinet.outranked[2]
    assert await meter_driver.on(rate(900)) == ("manual", True, 750)
    assert {oid[-1] for oid, _ in cabinet.writes} == {"2"}
    cabinet.outranked = {}
    assert await meter_driver.on(rate(900)) == ("commanded", True, 900)


@in_a_loop
async def test_a_command_that_stays_outranked_counts_as_refused(snmpd):
    meter_driver, snmpd.cabinet.outranked = Stepped.of(ntcip(snmpd.port)), {1: (TIMETABLE, 500)}
    assert await meter_driver.on(rate(900)) == ("local", True, 500)
    assert await meter_driver.on(rate(900)) == ("refused", True, 500)
    assert meter_driver.report.message == "it obeys its timetable"


@in_a_loop
async def test_only_stale_rates_withdraw_a_killed_drivers_command_and_only_once(snmpd):
    meter_driver, cabinet = Stepped.of(ntcip(snmpd.port)), snmpd.cabinet
    await Stepped.of(ntcip(snmpd.port)).on(rate(700))
    cabinet.writes.clear()
    assert await meter_driver.on(SHADOW) == ("local", True, 700)
    assert not cabinet.writes
    assert await meter_driver.on(STALE) == ("local", False, None)
    cabinet.write(f"{ACTION}.1", FIXED)  # the centre's other system takes over
    assert await meter_driver.on(STALE) == ("local", True, 700)


@in_a_loop
async def test_the_nearest_command_that_it_takes(snmpd):
    cabinet = snmpd.cabinet
    cabinet.stored |= {"2.3.1.3.1.10.1": 240, "2.3.1.3.1.11.1": 900}
    cabinet.allows = {RATE: range(240, 901), VEHICLES: (1, 2)}
    meter_driver = Stepped.of(ntcip(snmpd.port))
    assert await meter_driver.on(rate(1200, 2)) == ("commanded", True, 900)
    assert "nearest rate" in meter_driver.report.message
    assert await meter_driver.on(rate(800, 5)) == ("commanded", True, 800)
    assert cabinet.command() == (FIXED, 800, 2)


@in_a_loop
async def test_a_controller_with_only_the_commands(snmpd):
    snmpd.cabinet.lacks = ("2.3.1.8", "2.1", VEHICLES)
    meter_driver = Stepped.of(ntcip(snmpd.port))
    assert await meter_driver.on(rate(700, 2)) == ("commanded", None, None)
    assert snmpd.cabinet.writes == [(f"{RATE}.1", 700), (f"{ACTION}.1", FIXED)]
    assert "does not tell what lane 1 does" in meter_driver.report.message


@pytest.mark.parametrize(
    ("secret", "more", "state", "message"),
    [
        ("only-reads", {}, "refused", "Check that we may write there"),
        ("a-wrong-one", {"wait_s": 0.05}, "unreachable", "the community"),
        ("a-wrong-one", V3 | {"auth_env": "COMMUNITY"}, "unreachable", "its passphrases"),
        (None, {"lanes": [1, 3]}, "refused", "it has no metered lane 3"),
    ],
)
@in_a_loop
async def test_a_wrong_entry_names_the_cure(snmpd, monkeypatch, secret, more, state, message):
    if secret:
        monkeypatch.setenv("COMMUNITY", secret)
    meter_driver = Stepped.of(ntcip(snmpd.port, **more))
    assert (await meter_driver.on(rate(700)))[0] == state
    assert message in meter_driver.report.message
    assert not snmpd.cabinet.writes
    meter_driver.meter.disconnect()


@in_a_loop
async def test_a_sites_own_objects_scales_and_habits(snmpd):
    cabinet = snmpd.cabinet
    cabinet.stored |= {"9.9.1": 0, EXPIRY: 0}
    own = {"oids": {"rmcCommRate": f"{NTCIP}.9.9"}, "scales": {"rmcCommRate": 10}}
    meter_driver = Stepped.of(ntcip(snmpd.port, when_off="green", when_resting="meter", **own))
    await meter_driver.on(rate(724, action=Action.REST_IN_GREEN))
    assert (cabinet.stored["9.9.1"], cabinet.command()) == (72, (FIXED, 0, 1))
    assert "never expire" in meter_driver.report.message
    await meter_driver.on(OFF)
    assert (cabinet.command()[0], cabinet.stored[EXPIRY]) == (GREEN, 0)

    meter_driver = Stepped.of(ntcip(snmpd.port, expire_s=60))
    assert await meter_driver.on(rate(900, action=Action.REST_IN_GREEN)) == ("commanded", True, 900)
    assert (cabinet.command()[0], cabinet.stored[EXPIRY], meter_driver.report.message) == (
        GREEN,
        60,
        "",
    )


@in_a_loop
async def test_detectors(snmpd):
    def zone(number, row, *sample):
        columns = {f"4.3.1.1.{n}.{row}": value for n, value in enumerate(sample, 1)}
        return {f"4.1.5.1.3.{number}": 30} | columns

    stored = snmpd.cabinet.stored
    stored |= {"2.2.3.0": 3, "2.2.5.0": 1500, "2.2.6.0": 123, "2.2.7.0": 88}
    stored |= zone(1, "1", 1000, 12, 85, 953, 1) | zone(2, "2.7", 1000, 5, 65535, 65535, 1)
    stored |= zone(3, "3", 1000, 9, 85, 953, 4) | zone(4, "4", 1000, 2, 400, 0, 1)
    named = {"S1": "station", "S2": [1, 2, 3, 9], "in": 4}
    meter = meters(R1=ntcip(snmpd.port, detectors=named))["R1"]
    assert await meter.readings(None, 30) == [
        Reading("S1", 4500, 88, 12.3),
        Reading("S2", 1440, 95.3, 8.5, lane=1),
        Reading("S2", 600, lane=2),
        Reading("in", 240, None, 40),
    ]
    stored |= {"4.3.1.1.1.4": 1030} | {f"2.2.8.1.3.{it}": 4 for it in (1, 2, 3)}
    assert await meter.readings(None, 30) == [Reading("in", 240, None, 40)]


@in_a_loop
async def test_both_versions_of_the_sample_table(snmpd):
    def sample(table, first_column, row, *values):
        return {f"4.3.{table}.1.{n}.{row}": value for n, value in enumerate(values, first_column)}

    stored = snmpd.cabinet.stored
    stored |= {"4.1.5.1.3.1.2": 30, "4.1.5.1.3.2": 20, "4.1.5.1.3.3": 30}
    stored |= sample(1, 1, "1.2", 1000, 10, 100, 900, 1)  # by zone and output
    # By zone, sample and class: under way, the last one's total and its lorries, and an older one.
    for row, count in (("2.0.0", 1), ("2.1.0", 8), ("2.1.1", 2), ("2.2.0", 5)):
        stored |= sample(4, 3, row, 1000, count, 100, 900, 2)
    stored |= sample(4, 3, "3.1.0", 1000, 8, 100, 900, 1)  # which is an error in version 2
    stored |= sample(4, 3, "4.1.1", 1000, 8, 100, 900, 2)  # it has no period
    entry = ntcip(snmpd.port, detectors={"S": [1, 2, 3], "in": 4})
    assert await meters(R1=entry)["R1"].readings(None, 30) == [
        Reading("S", 1200, 90, 10, lane=1),
        Reading("S", 1440, 90, 10, lane=2),
        Reading("in", None, 90, 10),
    ]
    facts = await meters(R1=entry)["R1"].survey()
    assert facts["Detector S"] == "2 of 3 zones give data"
    assert facts["Detector in"].endswith("no flow. Check sensorZoneSamplePeriod")
