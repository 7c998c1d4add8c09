"""A control loop's state as named parts of plain data. Only the changed ones need storing."""

import json
from typing import Any

from control_loop.checkpoints import format_1, format_2, format_3
from control_loop.loop import ControlLoop
from motorway.plumbing.stored_state import MISFITS, Plain, log_skipped, plain, restored

# Adding or retiring a stored name needs no new format. Moving a part does, with a migration.
STATE_FORMAT = 4
HISTORY = "history/"

Parts = dict[str, Plain]


class Checkpoints:
    def __init__(self, loop: ControlLoop) -> None:
        self._loop, road = loop, loop.road
        self._saved: dict[str, Any] = {}
        self._obsolete: set[str] = set()
        self._made_with = self._configuration(exclude_defaults=False)
        # What gives the places in the stored arrays their meaning.
        self._road = repr(
            (
                [(it.id, it.from_node, it.to_node, it.lanes) for it in road.network.links],
                [(it.id, it.node) for it in road.network.origins],
                [(it.id, it.node) for it in road.network.exits],
                [(it.id, it.link, it.origin, it.role, it.exit) for it in road.network.detectors],
                road.segment_names(),
                road.sign_segments,
                loop.estimator.detectors.segment.tolist(),
            )
        )

    def changes(self, everything: bool = False) -> tuple[Parts, set[str]]:
        """The parts that differ from those of the last call, and the names of those now gone."""
        bulk: dict[str, Any] = {"made_with": self._made_with, "road": self._road}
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

    def restore(self, parts: Parts) -> None:
        """Exactly, if the release, network and settings are the same; else all that still fits."""
        self.restore_history(parts)
        try:
            if parts:
                self._restore_loop(parts)
        except MISFITS as error:
            log_skipped("loop", f"it does not fit: {error!r}")

    def _restore_loop(self, parts: Parts) -> None:
        if parts["loop"][0] == 1:
            parts, self._obsolete = format_1.migrated(parts), set(format_1.PARTS)
        if parts["loop"][0] == 2:
            parts = format_2.migrated(parts)
        if parts["loop"][0] == 3:
            parts = format_3.migrated(parts)
        number, data = parts["loop"]
        if number != STATE_FORMAT:
            log_skipped("loop", f"its format, {number}, is that of a later release")
            return
        if parts.get("road") != self._road:
            data = _only(data, "clock", "decision", "meters")
            data[1]["meters"] = _only(data[1]["meters"], "ramps")
        restored(data, self._loop, parts)
        if not self._is_made_alike(parts.get("made_with")):
            self._loop.forget_plans()

    def _configuration(self, exclude_defaults: bool) -> str:
        network, settings = (
            it.model_dump_json(by_alias=True, exclude_defaults=exclude_defaults)
            for it in (self._loop.road.network, self._loop.settings)
        )
        return f"[{network},{settings}]"

    def _is_made_alike(self, made_with: str | None) -> bool:
        """A key that a release has added is no change, as long as it has its default."""
        theirs, ours = json.loads(made_with or "null"), json.loads(self._made_with)
        chosen = json.loads(self._configuration(exclude_defaults=True))
        return _is_within(chosen, theirs) and _is_within(theirs, ours)


def _only(data: Plain, *names: str) -> Plain:
    return ["object", {name: it for name, it in data[1].items() if name in names}]


def _is_within(some: Any, more: Any) -> bool:
    """Whether two JSON values are equal, but for further keys in the second."""
    if isinstance(some, dict) and isinstance(more, dict):
        return all(key in more and _is_within(it, more[key]) for key, it in some.items())
    if isinstance(some, list) and isinstance(more, list):
        return len(some) == len(more) and all(map(_is_within, some, more))
    return some == more
