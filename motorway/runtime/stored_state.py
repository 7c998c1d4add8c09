"""Turns what a controller has learnt into plain data, and back, exactly.

Plain data is None, numbers, text, bytes, and lists that start with a tag. Only classes marked
`@storable` are ever built from it, so stored state cannot run code.

Every part has a stored name, which outlives any change of its Python name. A part whose meaning
changes takes a new stored name, and so starts afresh after an upgrade while the rest carries over.
"""

import logging
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from datetime import date, datetime
from enum import Enum
from numbers import Number
from typing import Any, ClassVar, TypeVar

import numpy as np

logger = logging.getLogger(__name__)

Plain = Any
Names = Mapping[str, str]  # from stored names to Python's
ClassT = TypeVar("ClassT", bound=type[Any])

STORABLE: dict[str, Any] = {}  # classes, by stored name
_NAMES: dict[type, tuple[str, Names]] = {}  # of a class, and of its fields
_SCALARS = {type(None), bool, int, float, str}
_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple, "deque": deque}
_TIMES: dict[str, Any] = {"datetime": datetime, "date": date}
MISFITS = (LookupError, TypeError, ValueError, AttributeError)  # raised by data that does not fit


class StateError(ValueError):
    """Stored state that is damaged, or that belongs to another road or release."""


def stored(**attributes: str) -> Names:
    """Each keyword is a stored name, and its value the attribute that holds the part."""
    return attributes


class Stateful:
    """An object that is built from the road, and then changes only in the attributes it names."""

    # Users' strategies give a tuple of attributes, which are stored under their own names.
    remembered: ClassVar[Names | tuple[str, ...]] = ()
    # Large values that are seldom replaced, and never changed in place. They are stored apart.
    bulky: ClassVar[Names] = stored()

    def remembered_names(self) -> Names:
        names = self.remembered
        return names if isinstance(names, Mapping) else {name: name for name in names}

    def check_restored(self, value: Any, current: Any) -> None:
        """Raises ValueError if a restored value cannot take the place of the current one."""
        if value is None or current is None:
            return
        kind: Any = Number if isinstance(current, Number) else type(current)
        if not isinstance(value, kind):
            raise StateError("it is another kind of value")
        if isinstance(current, np.ndarray) and np.shape(value) != current.shape:
            raise StateError(f"its shape is not {current.shape}")


def storable(name: str, field_names: str = "") -> Callable[[ClassT], ClassT]:
    """Gives stored names to an enum, or to a dataclass and its fields in their order.

    A field that is added later needs a default, or else values stored without it are dropped.
    """

    def register(kind: ClassT) -> ClassT:
        ours = [] if issubclass(kind, Enum) else [it.name for it in fields(kind)]
        names = dict(zip(field_names.split(), ours, strict=False))
        is_shuffled = any(key in ours and key != field for key, field in names.items())
        if is_shuffled or not len(names) == len(ours) == len(field_names.split()):
            raise TypeError(f"@storable {name} needs a name for each of {ours}, in that order")
        STORABLE[name], _NAMES[kind] = kind, (name, names)
        return kind

    return register


def field_names(kind: type) -> Names:
    return _NAMES[kind][1]


@dataclass(frozen=True)
class Verbatim:
    """Plain data that stays plain."""

    data: Plain


def plain(value: Any, bulk: dict[str, Any] | None = None) -> Plain:
    """With `bulk`, bulky attributes are put there as they are, and left out of the result."""
    if (kind := type(value)) in _SCALARS:
        return value
    if kind in _NAMES:
        tag, names = _NAMES[kind]
        if not names:
            return [tag, value.value]
        # Most fields are scalars, and a call for each would add milliseconds to every answer.
        own, values = {}, vars(value)
        for name, field in names.items():
            part = values[field]
            own[name] = part if type(part) in _SCALARS else plain(part)
        return [tag, own]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return ["array", value.dtype.str, list(value.shape), value.tobytes()]
    if isinstance(value, Stateful):
        names = value.remembered_names()
        own = {name: plain(getattr(value, attribute), bulk) for name, attribute in names.items()}
        for name, attribute in value.bulky.items():
            if bulk is None:
                own[name] = plain(getattr(value, attribute))
            else:
                bulk[name], own[name] = getattr(value, attribute), ["part", name]
        return ["object", own]
    if (tag := kind.__name__) in _SEQUENCES:
        return [tag, [plain(it, bulk) for it in value]]
    if isinstance(value, dict):
        return ["dict", [[plain(key), plain(item, bulk)] for key, item in value.items()]]
    if tag in _TIMES:
        return [tag, value.isoformat()]
    if isinstance(value, Verbatim):
        return ["verbatim", value.data]
    raise TypeError(f"{tag} is neither Stateful nor @storable")


def restored(data: Plain, current: Any = None, parts: dict[str, Plain] | None = None) -> Any:
    """The value that `data` was made from. Stateful objects in `current` are filled in place.

    A part that is absent, unknown or does not fit is logged, and stays as it is in `current`.
    Raises StateError only if `data` as a whole is of no use.
    """
    reader = _Restorer(parts or {})
    try:
        value = reader.read(data, current, "")
    except MISFITS as error:
        raise StateError(f"the stored state does not fit: {error!r}") from error
    for path, cause in reader.skipped.items():
        log_skipped(path.removeprefix("/"), cause)
    return value


def log_skipped(part: str, cause: str) -> None:
    logger.warning("stored part not restored", extra={"part": part, "cause": cause})


class _Restorer:
    def __init__(self, parts: dict[str, Plain]) -> None:
        self._parts = parts
        self.skipped: dict[str, str] = {}  # causes by path, so that a list's items share a line

    def read(self, data: Plain, current: Any, path: str) -> Any:
        if isinstance(current, Stateful):
            return self._fill(current, _content(data, "object"), path)
        if isinstance(current, list) and current and isinstance(current[0], Stateful):
            pairs = list(zip(_content(data, "list"), current, strict=True))
            return [self.read(item, own, path) for item, own in pairs]
        if isinstance(current, dict) and isinstance(next(iter(current.values()), None), Stateful):
            content = dict(_content(data, "dict"))
            for key in self._shared(content, current, path):
                self._attempt(self.read, content[key], current[key], path=f"{path}/{key}")
            return current
        return self._value(data, path)

    def _fill(self, owner: Stateful, content: dict[str, Plain], path: str) -> Stateful:
        def take(data: Plain, attribute: str, path: str) -> None:
            current = getattr(owner, attribute, None)
            value = self.read(data, current, path)
            owner.check_restored(value, current)
            setattr(owner, attribute, value)

        names = {**owner.remembered_names(), **owner.bulky}
        for name in self._shared(content, names, path):
            self._attempt(take, content[name], names[name], path=f"{path}/{name}")
        return owner

    def _value(self, data: Plain, path: str) -> Any:
        if not isinstance(data, list):
            return data
        tag, content, *rest = data
        if tag == "array":
            return np.frombuffer(rest[1], np.dtype(content)).reshape(rest[0]).copy()
        if tag == "part":
            return self._value(self._parts[content], path)
        if tag in _SEQUENCES:
            return _SEQUENCES[tag](self._value(it, path) for it in content)
        if tag == "dict":
            return {self._value(key, path): self._value(item, path) for key, item in content}
        if tag in _TIMES:
            return _TIMES[tag].fromisoformat(content)
        if tag == "verbatim":
            return Verbatim(content)
        kind = STORABLE[tag]
        if not (names := field_names(kind)):
            return kind(content)
        shared = self._shared(content, names, path)
        return kind(
            **{names[name]: self._value(content[name], f"{path}/{name}") for name in shared}
        )

    def _shared(self, theirs: Mapping[str, Any], ours: Mapping[str, Any], path: str) -> list[str]:
        self.skipped |= {
            f"{path}/{name}": "it is not stored" for name in ours if name not in theirs
        }
        self.skipped |= {
            f"{path}/{name}": "it is no longer kept" for name in theirs if name not in ours
        }
        return [name for name in ours if name in theirs]

    def _attempt(self, restore: Callable[..., object], *arguments: Any, path: str) -> None:
        try:
            restore(*arguments, path)
        except MISFITS as error:
            self.skipped[path] = f"it does not fit: {error!r}"


def _content(data: Plain, tag: str) -> Any:
    if data[0] != tag:
        raise StateError(f"it is no {tag}")
    return data[1]
