"""All the networks of one service, and the round of chores that it does every second."""

import itertools
import logging
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from motorway.errors import InputError, UnknownNameError, suggestion
from motorway.layout.road import Road
from service.controller import Controller
from service.operations import Operator
from service.planner import solvers
from service.problems import StandbyError
from service.schemas.health import Storage
from service.schemas.orders import Receipt
from service.setup import Launch, Options
from service.store.database import Database, StorageError
from service.store.export import stored_network
from service.store.keys import Keys
from service.store.leases import Leases
from service.store.records import ADDED, documents_named

logger = logging.getLogger(__name__)

ROUND_S = 1.0
MAX_NETWORKS = 500


class Centre:
    def __init__(self, launches: Sequence[Launch], options: Options, database: Database) -> None:
        self.options, self.database, self.keys = options, database, Keys(database)
        self._leases, self._solvers = (
            Leases(database, options.takeover_s),
            solvers(options.lockstep),
        )
        self._next_solver = itertools.cycle(self._solvers)
        # Replaced, never changed, since other threads read it.
        self.controllers = {it.name: self._built(it) for it in launches}
        self._takeovers: dict[str, Future[None]] = {}
        self._builder = ThreadPoolExecutor(1, "builder")  # adds and removes networks
        self._discovery: Future[None] | None = None
        self._stopping, self._problem = threading.Event(), ""
        self._chores = threading.Thread(target=self._do_chores, name="chores", daemon=True)

    def start(self) -> None:
        """Returns once each network is under our control, or is seen to be under another's."""
        self._discover()
        self._chores.start()
        deadline = time.monotonic() + self._leases.takeover_s + 3 * ROUND_S
        for name, controller in self.controllers.items():
            while not controller.in_control and name not in self._leases.alive_elsewhere:
                if takeover := self._takeovers.get(name):
                    takeover.result()
                if time.monotonic() > deadline:
                    break
                time.sleep(0.01)

    def close(self) -> None:
        self._stopping.set()
        self._builder.shutdown(wait=False, cancel_futures=True)
        for solver in self._solvers:
            solver.close()
        for controller in self.controllers.values():
            controller.close()
        if not self._problem:
            with suppress(StorageError):
                self._leases.release(list(self.controllers))
        self.database.close()

    def controller(self, name: str) -> Controller:
        if name not in (controllers := self.controllers):
            raise UnknownNameError(f"There is no network '{name}'. {suggestion(name, controllers)}")
        return controllers[name]

    def storage_problem(self, controller: Controller) -> str | None:
        own = controller.ledger.journal.problem if controller.in_control else None
        return own or self._problem or None

    def storage(self, controllers: Sequence[Controller]) -> Storage:
        if self._problem or any(map(self.storage_problem, controllers)):
            return "failing"
        return "ok" if self.database.is_durable else "none"

    def add(self, road: Road, who: str) -> Future[Receipt]:
        def add() -> Receipt:
            name = road.network.name
            if name in self.controllers:
                raise StandbyError(name)  # added a moment ago; a second try updates it
            if len(self.controllers) >= MAX_NETWORKS:
                raise InputError(f"this service holds {MAX_NETWORKS} networks. Start another.")
            controller = self._built(Launch(road, is_file=False))
            try:
                if not self._leases.take(name):
                    raise StandbyError(name)
                controller.take_control()
                receipt = controller.submit(lambda: Operator(controller, who).add(road)).result()
            except Exception:
                controller.close()
                raise
            self.controllers = self.controllers | {name: controller}
            return receipt

        return self._builder.submit(add)

    def drop(self, name: str) -> Future[None]:
        return self._builder.submit(self._drop, name)

    def _drop(self, name: str) -> None:
        if controller := self.controllers.get(name):
            self.controllers = {it: own for it, own in self.controllers.items() if it != name}
            controller.close()
            self._leases.release([name])

    def _built(self, launch: Launch) -> Controller:
        solver = next(self._next_solver)
        return Controller(launch, self.options, self.database, self._leases, solver)

    def _discover(self) -> None:
        """Follows the networks that were added or removed over HTTP, here or on another replica."""
        added = documents_named(self.database, ADDED)
        for name, controller in self.controllers.items():
            if not (name in added or controller.is_from_file or controller.in_control):
                self._drop(name)
        for name in added:
            if name not in self.controllers:
                launch = Launch(Road(stored_network(self.database, name)), is_file=False)
                self.controllers = self.controllers | {name: self._built(launch)}

    def _do_chores(self) -> None:
        while not self._stopping.is_set():
            for controller in self.controllers.values():
                with suppress(RuntimeError):  # it has just been closed
                    controller.tend()
            try:
                self._tend_leases()
                self.keys.refresh()
                if self.database.is_shared and (not self._discovery or self._discovery.done()):
                    self._discovery = self._builder.submit(self._discover)
                self._problem = ""
            except StorageError as error:
                if not self._problem:
                    logger.error("database lost", extra={"cause": str(error)})
                self._problem = str(error)
                self._leases.interrupt()
            except Exception:
                if not self._stopping.is_set():
                    logger.exception("a chore failed")
            self._stopping.wait(ROUND_S)

    def _tend_leases(self) -> None:
        controllers = self.controllers
        taking = {name for name, it in self._takeovers.items() if not it.done()}
        held = taking | {name for name, it in controllers.items() if it.in_control}
        for name in self._leases.renew(held) & set(controllers):
            controllers[name].stand_by()
        for name, controller in controllers.items():
            if name not in held and not controller.is_removed and self._leases.take(name):
                if (failed := self._takeovers.get(name)) and (error := failed.exception()):
                    logger.error("takeover failed", extra={"network": name, "cause": str(error)})
                self._takeovers = self._takeovers | {
                    name: controller.submit(controller.take_control)
                }
