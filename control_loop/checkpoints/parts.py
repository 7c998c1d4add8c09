"""A control loop's state as named parts of plain data. Only the changed ones need storing."""

import json
from contextlib import suppress
from typing import Any

from control_loop.checkpoints.migrations import FORMAT_1_PARTS, migrated
from control_loop.checkpoints.places import carried_loop
from control_loop.checkpoints.road_change import PlaceKind, RoadChange
from control_loop.loop import ControlLoop
from motorway.files.network import Network
from motorway.files.network_writer import stated
from motorway.layout.road import Road
from motorway.runtime.stored_state import MISFITS, Plain, log_skipped, plain, restored

# Adding or retiring a stored name needs no new format. Moving a part does, with a migration.
STATE_FORMAT = 4
HISTORY, NETWORK = "history/", "network"

Parts = dict[str, Plain]


class Checkpoints:
    def __init__(self, loop: ControlLoop) -> None:
        self._loop = loop
        self._saved: dict[str, Any] = {}
        self._obsolete: set[str] = set()
        self._made_with = self._configuration(exclude_defaults=False)
        self._network = json.dumps(stated(loop.road.network))
        self.road_change: RoadChange | None = None  # since the parts that were restored

    def changes(self, everything: bool = False) -> tuple[Parts, set[str]]:
        """The parts that differ from those of the last call, and the names of those now gone."""
        bulk: dict[str, Any] = {"made_with": self._made_with, NETWORK: self._network}
        parts = {"loop": [STATE_FORMAT, plain(self._loop, bulk)]}
        for name, value in bulk.items():
            if everything or name not in self._saved or self._saved[name] is not value:
                parts[name], self._saved[name] = plain(value), value
        hours, gone = self._loop.estimator.history.changes(everything)
        parts |= {HISTORY + name: plain(it) for name, it in hours.items()}
        obsolete, self._obsolete = self._obsolete, set()
        return parts, obsolete | {HISTORY + name for name in gone}

    def restore_history(self, parts: Parts) -> None:
        for name, data in parts.items():
            if name.startswith(HISTORY):
                try:
                    self._loop.estimator.history.put(name.removeprefix(HISTORY), restored(data))
                except MISFITS as error:
                    log_skipped(name, f"it does not fit: {error!r}")

    def restore(self, parts: Parts) -> bool:
        """Restores all that still fits: everything, with the same release, network and settings.

        Returns whether the loop's own part could be read.
        """
        self.restore_history(parts)
        try:
            return bool(parts) and self._restore_loop(parts)
        except MISFITS as error:
            log_skipped("loop", f"it does not fit: {error!r}")
            return False

    def _restore_loop(self, parts: Parts) -> bool:
        self._obsolete = {*FORMAT_1_PARTS, "road"} & parts.keys()
        parts = migrated(parts)
        number, data = parts["loop"]
        if number != STATE_FORMAT:
            log_skipped("loop", f"its format, {number}, is that of a later release")
            return False
        is_alike, made_with = False, None
        with suppress(*MISFITS):  # without it, only the plan is lost
            made_with = json.loads(parts["made_with"])
            is_alike = self._is_made_alike(made_with)
        if change := self._change_since(parts.get(NETWORK), None if is_alike else made_with):
            data, self.road_change = carried_loop(data, plain(self._loop), change), change
        restored(data, self._loop, parts)
        if change or not is_alike:
            self._loop.forget_plans()
        return True

    def _change_since(self, network: Plain, made_with: Any) -> RoadChange | None:
        """If nothing tells of the old road, it is taken to be the same. Sizes are still checked."""
        if network == self._network:
            return None
        for read in (lambda: json.loads(network), lambda: _as_stated(made_with[0])):
            with suppress(*MISFITS):
                change = RoadChange(Road(Network.model_validate(read())), self._loop.road)
                return None if change.keeps(*PlaceKind) else change
        return None

    def _configuration(self, exclude_defaults: bool) -> str:
        network, settings = (
            model.model_dump_json(by_alias=True, exclude_defaults=exclude_defaults)
            for model in (self._loop.road.network, self._loop.settings)
        )
        return f"[{network},{settings}]"

    def _is_made_alike(self, theirs: Any) -> bool:
        """A key that a release has added is no change, as long as it has its default."""
        ours = json.loads(self._made_with)
        chosen = json.loads(self._configuration(exclude_defaults=True))
        return _is_within(chosen, theirs) and _is_within(theirs, ours)


def _as_stated(network: dict[str, Any]) -> dict[str, Any]:
    """Drops the defaults that earlier releases stored, which would count as stated values."""
    return Network.model_validate(network).model_dump(by_alias=True, exclude_defaults=True)


def _is_within(some: Any, more: Any) -> bool:
    """Whether two JSON values are equal, but for further keys in the second."""
    if isinstance(some, dict) and isinstance(more, dict):
        return all(key in more and _is_within(it, more[key]) for key, it in some.items())
    if isinstance(some, list) and isinstance(more, list):
        return len(some) == len(more) and all(map(_is_within, some, more))
    return some == more
