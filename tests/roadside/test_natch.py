"""Natch, against a simulated controller. The reds are worked out by hand."""

import asyncio
import itertools
from datetime import UTC, datetime

import pytest

from motorway.readings import Reading
from roadside.meter import Action
from roadside.natch.vehicles import VehicleLog
from roadside.survey import survey
from tests.roadside.driving import (
    OFF,
    SHADOW,
    STALE,
    Stepped,
    in_a_loop,
    meters,
    natch,
    rate,
    until,
)
from tests.roadside.natch_cabinet import NatchCabinet


@in_a_loop
async def test_two_meters_share_the_connection_and_survive_its_loss():
    async with NatchCabinet() as cabinet:
        entries = {"R1": natch(cabinet.port), "R2": natch(cabinet.port, meter=1, expire_s=60)}
        first, second = map(Stepped, meters(**entries).values())
        assert await first.on(rate(720)) == ("commanded", True, 720)
        assert await second.on(rate(2000, action=Action.REST_IN_GREEN)) == (
            "commanded",
            True,
            1714.3,
        )
        assert cabinet.stores == ["MS,0,30", "SA,600,80,50,13,7", "MS,1,1"]
        assert cabinet.connections == 1

        cabinet.hang_up()
        cabinet.attributes[3:] = "20", "10"
        await first.on(rate(720))
        assert await first.on(rate(720)) == ("commanded", True, 720)
        assert await second.on(OFF) == ("commanded", False, None)
        assert (cabinet.reds, cabinet.connections) == ({0: 20, 1: 0}, 2)
    assert (await first.on(rate(720)))[0] == "unreachable"


@in_a_loop
async def test_it_hands_back_to_the_timing_table_and_falls_silent():
    async with NatchCabinet() as cabinet:
        meter_driver = Stepped.of(natch(cabinet.port))
        assert await meter_driver.on(SHADOW) == ("local", None, None)
        assert not cabinet.connections
        for cabinet.clock, red in (("07:00:00", 65), ("08:30:00", 0), ("16:00:00", 0)):
            await meter_driver.on(rate(720))
            assert await meter_driver.on(STALE) == ("local", None, None)
            assert cabinet.reds[0] == red
            await until(lambda: not cabinet.is_connected)


@in_a_loop
async def test_if_handing_back_fails_silence_does_it():
    async with NatchCabinet() as cabinet:
        meter_driver, cabinet.clock = Stepped.of(natch(cabinet.port)), "unset"
        await meter_driver.on(rate(720))
        assert [(await meter_driver.on(STALE))[0] for _ in range(3)] == [
            "unreachable",
            "local",
            "local",
        ]
        await until(lambda: not cabinet.is_connected)
        assert cabinet.connections == 1


@in_a_loop
async def test_while_it_listens_to_detectors_it_follows_the_table_for_the_cabinet():
    async with NatchCabinet() as cabinet:
        meter_driver = Stepped.of(natch(cabinet.port, detectors={"S": 0}))
        cabinet.clock = "08:00:00"
        assert await meter_driver.on(SHADOW) == ("local", False, None)
        assert await meter_driver.on(STALE) == ("local", True, 423.5)
        await meter_driver.on(STALE)
        cabinet.clock = "09:00:00"
        assert await meter_driver.on(STALE) == ("local", False, None)
        assert cabinet.stores == ["MS,0,65", "MS,0,0"]


@in_a_loop
async def test_the_police_panel_a_refusal_and_a_missing_meter():
    async with NatchCabinet() as cabinet:
        meter_driver, cabinet.longest_red = Stepped.of(natch(cabinet.port, manual_pin=70)), 130
        assert await meter_driver.on(rate(120)) == ("refused", False, None)
        assert "a red of 28 s with 13 s" in meter_driver.report.message
        await meter_driver.on(rate(720))
        cabinet.pins_on, cabinet.stores = {70}, []
        assert await meter_driver.on(rate(600)) == ("manual", None, None)
        await meter_driver.stop()
        assert not cabinet.stores

        meter_driver = Stepped.of(natch(cabinet.port, meter=3))
        assert await meter_driver.on(rate(720)) == ("refused", None, None)
        assert "it has no meter 3" in meter_driver.report.message


@in_a_loop
async def test_vehicles_are_acknowledged_and_counted_once():
    async with NatchCabinet() as cabinet:
        meter = meters(R1=natch(cabinet.port, detectors={"S": [0, 1], "queue": 2, "none": 9}))["R1"]
        assert await meter.readings(datetime.now(UTC), 30) == []  # it has only just connected
        meter._connection.open_since_s -= 60
        first = "ds,01a5,0,300,4638,11:59:31"
        cabinet.send(first, "noise", first, "ds,01a6,0,600,900,11:59:59", "ds,01a7,1,?,?,11:59:40")
        cabinet.send("ds,01a8,0,300,900,11:40:00", "ds,01a9,7,300,900,11:59:40", "ds,01aa,0")
        cabinet.pins_on = {41}
        assert await meter.readings(datetime.now(UTC), 30) == [
            Reading("S", 240, None, 3, lane=1),
            Reading("S", 120, None, None, lane=2),
            Reading("queue", 0, None, 100),
        ]
        assert cabinet.acknowledged == ["01a5", "01a5", "01a6", "01a7", "01a8", "01a9", "01aa"]


def test_an_interval_may_span_midnight():
    log = VehicleLog([0])
    for stamp in ("23:59:50", "00:00:05", "00:00:10"):
        log.add(["0", "1500", "?", stamp])
    assert log.take(0, 10, 30) == (2, 10)
    assert log.take(0, 40, 30) == (1, 5)


@in_a_loop
async def test_a_check_neither_stores_nor_takes_vehicles():
    async with NatchCabinet() as cabinet:
        checked = meters(only_reads=True, R1=natch(cabinet.port, detectors={"S": [0, 9]}))
        await checked["R1"].read()
        cabinet.send("ds,01a5,0,300,4638,11:59:31")
        found = (await survey(checked))["R1"]
        assert found.facts["Timing table"] == "07:00-08:30 at 424 veh/h"
        assert found.facts["Detector S"] == "1 of 2 inputs have a pin"
        assert "vehicles_per_cycle" in found.warnings[0]
        assert cabinet.stores == cabinet.acknowledged == []


@in_a_loop
async def test_an_interval_is_left_out_while_the_controller_sends_its_backlog(monkeypatch):
    monkeypatch.setattr("roadside.natch.controller.CATCHING_UP_S", 0)
    ids, end = itertools.count(), datetime.now(UTC)

    def passed(*stamps):
        cabinet.send(*(f"ds,{next(ids):04x},0,300,900,{it}" for it in stamps))

    async with NatchCabinet() as cabinet:
        meter = meters(R1=natch(cabinet.port, detectors={"S": 0}))["R1"]
        await meter.read()
        meter._connection.open_since_s -= 60
        passed(*["11:57:00"] * 24)
        assert await meter.readings(end, 30) == []
        # The first belongs to the interval that was left out, and the last to the next.
        passed("11:59:58", *["12:00:10"] * 20, "12:00:31")
        cabinet.clock = "12:00:30"
        assert await meter.readings(datetime.now(UTC), 30) == [Reading("S", 2400, None, 20)]


@in_a_loop
async def test_a_meter_that_we_keep_from_its_timing_table_is_named():
    async with NatchCabinet() as cabinet:
        alone, other = natch(cabinet.port, vehicles_per_cycle=2), natch(cabinet.port, meter=1)
        (warning,) = (await survey(meters(R1=alone)))["R1"].warnings
        assert warning.startswith("its meter 1 cannot fall back to its timing table")
        assert (await survey(meters(R1=alone, R2=other)))["R1"].warnings == []
        meter_driver = Stepped.of(alone)
        await meter_driver.on(rate(720))
        assert await meter_driver.on(rate(720)) == ("commanded", True, 720)
        assert meter_driver.report.message == warning


@pytest.mark.parametrize("red", [-32768, -20, 10**400], ids=["negative", "no cycle", "huge"])
@in_a_loop
async def test_a_number_out_of_range_is_no_rate(red):
    async with NatchCabinet() as cabinet:
        meter_driver, cabinet.reds[0] = Stepped.of(natch(cabinet.port)), red
        assert await meter_driver.on(rate(720)) == ("unreachable", None, None)
        assert "is not Natch" in meter_driver.report.message


@in_a_loop
async def test_a_flood_of_vehicles_leaves_other_cabinets_their_turn():
    async with NatchCabinet() as cabinet:
        meter, received = meters(R1=natch(cabinet.port, detectors={"S": 0}))["R1"], []
        meter._connection.listeners.append(received.append)
        await meter.read()
        cabinet.send(*(f"ds,{n:04x},0,{'9' * 400},900,11:59:40" for n in range(100)))
        while not received:
            await asyncio.sleep(0)
        assert len(received) < 5
        await until(lambda: len(received) == 100)
