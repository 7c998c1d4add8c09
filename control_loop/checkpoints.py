"""A control loop's state as named parts of plain data. Only the changed ones need storing."""

from typing import Any

from control_loop.loop import ControlLoop
from motorway.plumbing.stored_state import Plain, plain, restored

# Raise it when a Stateful or @storable class changes. Older state then keeps only its history.
STATE_FORMAT = 1
HISTORY = "history/"

Parts = dict[str, Plain]


class Checkpoints:
    def __init__(self, loop: ControlLoop) -> None:
        self._loop, road = loop, loop.road
        self._saved: dict[str, Any] = {}
        self._origin = [road.network.model_dump_json(), loop.settings.model_dump_json()]
        self._shape = repr(
            (
                [(it.id, it.from_node, it.to_node, it.lanes) for it in road.network.links],
                [(it.id, it.node) for it in road.network.origins],
                [(it.id, it.node) for it in road.network.exits],
                [(it.id, it.link, it.origin, it.role, it.exit) for it in road.network.detectors],
                road.segment_names(),
                road.sign_segments,
                loop.estimator.detectors.segment.tolist(),
                loop.simulator.model.state.size,
                loop.settings.section_segments,
            )
        )

    def changes(self, everything: bool = False) -> tuple[Parts, set[str]]:
        """The parts that differ from those of the last call, and the names of those now gone."""
        bulk: dict[str, Any] = {"_made_with": self._origin, "_shape": self._shape}
        parts = {"loop": [STATE_FORMAT, plain(self._loop, bulk)]}
        for name, value in bulk.items():
            if everything or name not in self._saved or self._saved[name] is not value:
                parts[name], self._saved[name] = plain(value), value
        hours, gone = self._loop.estimator.history.changes(everything)
        parts |= {HISTORY + name: plain(it) for name, it in hours.items()}
        return parts, {HISTORY + name for name in gone}

    def restore_history(self, parts: Parts) -> None:
        for name, data in parts.items():
            if name.startswith(HISTORY):
                self._loop.estimator.history.put(name.removeprefix(HISTORY), restored(data))

    def restore(self, parts: Parts) -> None:
        """Exactly, if the network and settings are the same; else as much as still fits.

        Raises StateError for damaged parts, and then leaves the loop unfit for use.
        """
        loop = self._loop
        self.restore_history(parts)
        if "loop" not in parts or parts["loop"][0] != STATE_FORMAT:
            return
        data = parts["loop"][1]
        if parts.get("_shape") == self._shape:
            restored(data, loop, parts)
        else:
            loop.clock, loop.decision = restored(data[1]["clock"]), restored(data[1]["decision"])
            restored(data[1]["meters"][1]["by_ramp"], loop.meters.by_ramp)
        if parts.get("_made_with") != plain(self._origin):
            loop.forget_plans()
