"""A plan's trajectory in a fourteenth of its size.

The loop follows a plan that is rounded to a thousandth of each unit, so packing loses nothing.
"""

import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from motorway.exchange import Plan
from motorway.runtime.stored_state import Plain, StateError, plain, restored
from motorway.units import Array

STEPS_PER_UNIT = 1024
PACKED = "packed trajectory"
_INTEGER = np.dtype("<i4")


def rounded(plan: Plan) -> Plan:
    def on_steps(part: Any) -> Any:
        return type(part)(*(_in_steps(it) / STEPS_PER_UNIT for it in vars(part).values()))

    run = plan.trajectory
    parts = {name: on_steps(getattr(run, name)) for name in ("during", "after", "flows")}
    return replace(plan, trajectory=replace(run, **parts))


def packed(plan: Plain) -> Plain:
    """From a plan's plain data. `during` keeps only its first row, as `after` has the others."""
    tag, fields = plan
    kind, run = fields["trajectory"]
    (state, during), (_, after), (moving, flows) = run["during"], run["after"], run["flows"]
    first = {name: plain(restored(it)[:1]) for name, it in during.items()}
    parts = {
        "during": [state, first],
        "after": [state, {name: _compressed(restored(it)) for name, it in after.items()}],
        "flows": [moving, {name: _compressed(restored(it)) for name, it in flows.items()}],
    }
    return [tag, fields | {"trajectory": [PACKED, [kind, run | parts]]}]


def unpacked(plan: Plain) -> Plain:
    """An earlier release's plan is not packed, and stays as it is."""
    tag, fields = plan
    if fields["trajectory"][0] != PACKED:
        return plan
    kind, run = fields["trajectory"][1]
    after, flows = (
        {name: _expanded(*it) for name, it in run[part][1].items()} for part in ("after", "flows")
    )
    during = {
        name: np.vstack([restored(it), after[name][:-1]]) for name, it in run["during"][1].items()
    }
    parts = {
        part: [run[part][0], {name: plain(it) for name, it in arrays.items()}]
        for part, arrays in (("during", during), ("after", after), ("flows", flows))
    }
    return [tag, fields | {"trajectory": [kind, run | parts]}]


def _in_steps(values: Array) -> Any:
    return np.rint(values * STEPS_PER_UNIT).astype(_INTEGER)


def _compressed(values: Array) -> Plain:
    """Traffic changes smoothly, so the high bytes of second differences in time are mostly 0."""
    bends = np.diff(np.pad(_in_steps(values), ((2, 0), (0, 0))), 2, axis=0)
    unsigned = np.ascontiguousarray((bends << 1) ^ (bends >> 31), _INTEGER)
    planes = unsigned.view(np.uint8).reshape(*values.shape, _INTEGER.itemsize).T
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return [*values.shape, packer.compress(planes.tobytes()) + packer.flush()]


def _expanded(steps: int, columns: int, content: bytes) -> Array:
    try:
        planes = np.frombuffer(zlib.decompress(content), np.uint8)
    except zlib.error as error:
        raise StateError(str(error)) from None
    in_order = planes.reshape(_INTEGER.itemsize, columns, steps).T.tobytes()
    unsigned = np.frombuffer(in_order, "<u4").reshape(steps, columns).astype(np.int64)
    return ((unsigned >> 1) ^ -(unsigned & 1)).cumsum(axis=0).cumsum(axis=0) / STEPS_PER_UNIT
