"""A network's control loop with its checkpoints: packed for the store, or carried to a new loop."""

from collections.abc import Callable, Iterable
from contextlib import suppress

import msgpack

from control_loop.checkpoints import Checkpoints, Parts
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from motorway.layout.road import Road
from motorway.plumbing.stored_state import plain, restored
from motorway.readings import Batch
from service.networks.speed_log import SpeedLog
from service.solving.planner import ProcessPlanner
from service.solving.solver import Solvers

SPEEDS = "speeds"


class CheckpointedLoop:
    def __init__(
        self,
        road: Road,
        settings: Settings,
        solvers: Solvers,
        on_plan: Callable[[], None],
        history: Iterable[Batch] = (),
    ) -> None:
        self._solvers, self._on_plan = solvers, on_plan
        self._planner = ProcessPlanner(solvers, road.network, settings, on_plan)
        self.loop = ControlLoop(road, settings, history=history, planner=self._planner)
        self._checkpoints = Checkpoints(self.loop)
        self.speeds: SpeedLog = []

    def start(self) -> None:
        if self.loop.needs_plans:
            self._planner.prepare()

    def successor(self, road: Road, settings: Settings, keeps_traffic: bool) -> "CheckpointedLoop":
        """A new loop with this one's history, and perhaps with all else that still fits."""
        new = CheckpointedLoop(road, settings, self._solvers, self._on_plan)
        parts, _ = self._checkpoints.changes(everything=True)
        if keeps_traffic:
            new._checkpoints.restore(parts)
            new.speeds = self.speeds
        else:
            new._checkpoints.restore_history(parts)
        return new

    def restore(self, stored: dict[str, bytes]) -> None:
        parts = _unpacked(stored)
        self._checkpoints.restore(parts)
        self.speeds = restored(parts.get(SPEEDS)) or []

    def changes(self) -> dict[str, bytes | None]:
        """Since the last call. None is a part that is gone."""
        parts, gone = self._checkpoints.changes()
        parts[SPEEDS] = plain(self.speeds)
        return dict.fromkeys(gone) | {name: msgpack.packb(it) for name, it in parts.items()}


def _unpacked(stored: dict[str, bytes]) -> Parts:
    """A damaged part is left out, and is missed only if it is needed."""
    parts = {}
    for name, body in stored.items():
        with suppress(ValueError, msgpack.UnpackException):
            parts[name] = msgpack.unpackb(body)
    return parts
