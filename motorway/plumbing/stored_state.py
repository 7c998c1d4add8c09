"""Turns what a controller has learnt into plain data, and back, exactly.

Plain data is None, numbers, text, bytes, and lists that start with a tag. Only classes marked
`@storable` are ever built from it, so stored state cannot run code.
"""

from collections import deque
from dataclasses import dataclass
from datetime import date, datetime
from enum import Enum
from typing import Any, ClassVar, TypeVar

import numpy as np

Plain = Any
ClassT = TypeVar("ClassT", bound=type)

_CLASSES: dict[str, Any] = {}
_SCALARS = {type(None), bool, int, float, str}
_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple, "deque": deque}
_TIMES: dict[str, Any] = {"datetime": datetime, "date": date}


class StateError(ValueError):
    """Stored state that is damaged, or that belongs to another road or release."""


class Stateful:
    """An object that is built from the road, and then changes only in the attributes it names."""

    remembered: ClassVar[tuple[str, ...]] = ()
    # Large values that are seldom replaced, and never changed in place. They are stored apart.
    bulky: ClassVar[tuple[str, ...]] = ()


def storable(kind: ClassT) -> ClassT:
    """Marks a dataclass or an enum. Its name and fields are then part of the stored format."""
    _CLASSES[kind.__name__] = kind
    return kind


@dataclass(frozen=True)
class Verbatim:
    """Plain data that stays plain."""

    data: Plain


def plain(value: Any, bulk: dict[str, Any] | None = None) -> Plain:
    """With `bulk`, bulky attributes are put there as they are, and left out of the result."""
    if type(value) in _SCALARS:
        return value
    if (name := type(value).__name__) in _CLASSES:
        if isinstance(value, Enum):
            return [name, value.value]
        # Most fields are scalars, and a call for each would add milliseconds to every answer.
        items = vars(value).items()
        return [name, {key: it if type(it) in _SCALARS else plain(it) for key, it in items}]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return ["array", value.dtype.str, list(value.shape), value.tobytes()]
    if isinstance(value, Stateful):
        own = {it: plain(getattr(value, it), bulk) for it in value.remembered}
        for it in value.bulky:
            if bulk is None:
                own[it] = plain(getattr(value, it))
            else:
                bulk[it], own[it] = getattr(value, it), ["part", it]
        return ["object", own]
    if name in _SEQUENCES:
        return [name, [plain(it, bulk) for it in value]]
    if isinstance(value, dict):
        return ["dict", [[plain(key), plain(it, bulk)] for key, it in value.items()]]
    if name in _TIMES:
        return [name, value.isoformat()]
    if isinstance(value, Verbatim):
        return ["verbatim", value.data]
    raise TypeError(f"{name} is neither Stateful nor @storable")


def restored(data: Plain, current: Any = None, parts: dict[str, Plain] | None = None) -> Any:
    """The value that `data` was made from. Stateful objects in `current` are filled in place."""
    try:
        return _restored(data, current, parts or {})
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise StateError(f"the stored state does not fit: {error!r}") from error


def _restored(data: Plain, current: Any, parts: dict[str, Plain]) -> Any:
    if not isinstance(data, list):
        return data
    tag, content, *rest = data
    if tag == "array":
        return np.frombuffer(rest[1], np.dtype(content)).reshape(rest[0]).copy()
    if tag == "object":
        for name in (*current.remembered, *current.bulky):
            setattr(current, name, _restored(content[name], getattr(current, name), parts))
        return current
    if tag == "part":
        return _restored(parts[content], None, parts)
    if tag in _SEQUENCES:
        held = dict(enumerate(current)) if isinstance(current, list) else {}
        return _SEQUENCES[tag](_restored(it, held.get(n), parts) for n, it in enumerate(content))
    if tag == "dict" and current and isinstance(next(iter(current.values())), Stateful):
        for key, it in content:  # those that the road no longer has are dropped
            if key in current:
                _restored(it, current[key], parts)
        return current
    if tag == "dict":
        values = (it for it in content if not (isinstance(it[1], list) and it[1][0] == "object"))
        return {_restored(key, None, parts): _restored(it, None, parts) for key, it in values}
    if tag in _TIMES:
        return _TIMES[tag].fromisoformat(content)
    if tag == "verbatim":
        return Verbatim(content)
    if isinstance(content, dict):
        return _CLASSES[tag](**{name: _restored(it, None, parts) for name, it in content.items()})
    return _CLASSES[tag](content)
