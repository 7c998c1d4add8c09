"""Meter drivers that a test steps by hand, on a clock of its own."""

import asyncio
import functools
from pathlib import Path

import yaml

from motorway.files.yaml_file import parse_yaml
from roadside.driver import meters_of
from roadside.field_file import FieldFile
from roadside.meter import Action, Command
from roadside.meter_driver import DriverTiming, MeterDriver
from roadside.orders import Duty, MeterOrder

TIMING = DriverTiming(poll_s=1, refresh_s=5, patience_s=15, hold_s=20)
OFF = MeterOrder(Duty.COMMAND, command=Command(Action.STOP))
STALE, SHADOW = MeterOrder(Duty.RELEASE, "stale"), MeterOrder(Duty.WATCH, "shadow")
V3 = {"version": 3, "user": "centre", "auth": "sha256", "auth_env": "AUTH"}
V3 |= {"privacy_env": "PRIVACY", "community_env": None}


def rate(rate_vph, vehicles=1, action=Action.METER):
    return MeterOrder(Duty.COMMAND, command=Command(action, rate_vph, vehicles))


def ntcip(port, **more):
    entry = {"protocol": "ntcip1207", "host": "127.0.0.1", "port": port}
    return entry | {"community_env": "COMMUNITY", "lanes": [1]} | more


def natch(port, **more):
    return {"protocol": "natch", "host": "127.0.0.1", "port": port, "meter": 0} | more


def field_text(meters, **more):
    return yaml.safe_dump({"network": "three", "meters": meters} | more, sort_keys=False)


def field_file(meters, **more):
    return parse_yaml(field_text(meters, **more).encode(), "field.yaml", FieldFile)


def meters(only_reads=False, **entries):
    return meters_of(field_file(entries), Path("field.yaml"), only_reads)


class Stepped(MeterDriver):
    def __init__(self, meter):
        self.now_s = 0.0
        super().__init__("R1", meter, TIMING, lambda: self.now_s)

    @classmethod
    def of(cls, entry):
        return cls(meters(R1=entry)["R1"])

    async def on(self, order, after_s=5):
        """What it reports after this answer of the service. None is a call that failed."""
        self.now_s += after_s
        if order:
            self.give(order, self.now_s)
        else:
            self.note_no_answer(self.now_s)
        await self.step()
        if report := self.report:
            return report.state, report.signal.metering, report.signal.rate_vph
        return None


def in_a_loop(test):
    @functools.wraps(test)
    def run(*arguments, **named):
        asyncio.run(test(*arguments, **named))

    return run


async def until(condition, timeout_s=30):
    async with asyncio.timeout(timeout_s):
        while not condition():
            await asyncio.sleep(0.005)
