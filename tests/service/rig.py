"""The service, a driver and a cabinet on a wall clock that a test moves, with no chore unasked."""

import asyncio
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta
from types import SimpleNamespace

from control_loop.settings import Settings
from roadside.driver import Driver
from roadside.meter import Action, CabinetSettings, SignalStatus, Source
from roadside.meter_driver import MeterDriver
from service.networks.registry import NetworkRegistry
from service.options import NetworkSource, Options
from service.store.database import FILE_NAME, StorageError
from tests.roads import START
from tests.roadside.driving import TIMING, field_file, natch
from tests.servers import NETWORK, client_of, database_in, shared_road


class Cabinet:
    may_be_watched = True

    def __init__(self):
        self.settings, self.commanded = CabinetSettings(), None

    async def read(self):
        if (it := self.commanded) is None:
            return SignalStatus(Source.CABINET)
        return SignalStatus(Source.CENTRE, it.action != Action.STOP, it.rate_vph)

    async def command(self, command):
        self.commanded = command
        return ""

    async def hand_back(self):
        self.commanded = None

    def disconnect(self): ...


class Registry(NetworkRegistry):
    def _do_chores(self):
        self.sharing.tend(self.runners)


class Rig:
    """`wall_s` counts from `tests.roads.START`. It is also the driver's client."""

    def __init__(self, patch):
        self.wall_s, self.registry, self._client, rig = 0, None, None, self

        class Wall(datetime):
            @staticmethod
            def now(_zone):
                return START + timedelta(seconds=rig.wall_s)

        for module in ("service.networks.runner", "service.store.network_store"):
            patch.setattr(f"{module}.datetime", Wall)
            patch.setattr(f"{module}.time", SimpleNamespace(monotonic=lambda: self.wall_s))
        self._runner = asyncio.Runner()

    def start(self, folder, network, strategy, lockstep):
        settings, self.is_storage_lost = Settings(strategy=strategy), False
        options = Options(settings, lockstep=lockstep, data=folder, requests_per_s=1e9)
        database = database_in(folder)
        database._check_file = self._check_storage
        self.registry = Registry([NetworkSource(shared_road(network))], options, database)
        self.registry.start()
        self._client = client_of(self.registry).__enter__()

    def stop(self, crashes=False):
        if self.registry:
            runner = self.registry.runner("corridor")
            self.tend()
            if crashes:  # so that it leaves no checkpoint
                runner.submit(lambda: setattr(runner, "in_control", False)).result()
            self._client.__exit__(None, None, None)
            self.registry.close()
            self.registry = None

    def close(self):
        self.stop()
        self._runner.close()

    def call(self, method, route, **more):
        """A route without a leading slash is the network's."""
        path = route if route.startswith("/") else f"{NETWORK}/{route}".rstrip("/")
        answer = self._client.request(method, path, **more)
        assert answer.status_code < 500 or (answer.status_code == 503 and self.is_storage_lost)
        return answer

    def tend(self):
        """One round of chores, to its end."""
        runner = self.registry.runner("corridor")
        runner.tend("")
        runner.submit(int).result()
        runner.store.writer._thread.submit(int).result()

    def new_driver(self):
        self.cabinet = Cabinet()
        self._driver = Driver(field_file({"ramp": natch(1)}), {}, self)
        self._driver.meter_drivers = [
            MeterDriver("ramp", self.cabinet, TIMING, lambda: self.wall_s)
        ]

    def drive(self):
        """One call of the driver, and its visit to the cabinet. Returns what it was told."""

        async def once():
            await self._driver._ask(self.wall_s)
            await self._driver.meter_drivers[0].step()

        self._runner.run(once())
        return self._told

    def report(self, body, _timeout_s):
        self._told = self.call("POST", "field", json=body).json()
        return self._told

    def _check_storage(self):
        if self.is_storage_lost:
            raise StorageError("it is lost")


def damage(folder, table, name):
    with closing(sqlite3.connect(folder / FILE_NAME)) as connection, connection:
        connection.execute(f"UPDATE {table} SET body = substr(body, 1, 9) WHERE name = ?", [name])
