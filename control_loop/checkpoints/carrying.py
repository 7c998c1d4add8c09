"""Carries stored state over a change of the road, so that each value stays with its place.

It works on plain data, by rules that say which places a part belongs to. A part without a rule of
its own has that of its owner.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from control_loop.checkpoints.road_change import PlaceKind, RoadChange
from motorway.layout.gaps import NONE
from motorway.runtime.stored_state import (
    MISFITS,
    STORABLE,
    Plain,
    StateError,
    field_names,
    log_skipped,
    plain,
    restored,
)

OTHERS = "*"  # in a table of rules: the names that it does not list, and the items of a collection


class PerPlace:
    """An array with a value per place, or a dict by their numbers. Several kinds lie end to end.

    A new place gets `new`, or else what it has in a loop that starts afresh.
    """

    def __init__(
        self, *places: PlaceKind, new: float | None = None, axis: int = -1, is_amount: bool = False
    ) -> None:
        self.places, self.new, self.axis = places, new, axis
        self.is_amount = is_amount  # vehicles in a segment, which scale with its lane-km


@dataclass(frozen=True)
class PlaceReference:
    """The number or id of one place. The item that holds it goes when the place does."""

    place: PlaceKind


class WhileUnchanged:
    """A part that is kept only if these places keep their numbers, or if it refers to none."""

    def __init__(self, *places: PlaceKind) -> None:
        self.places = places


@dataclass(frozen=True)
class Recomputed:
    """A part that the loop works out again at once, so nothing is lost by dropping it."""


Rule = PerPlace | PlaceReference | WhileUnchanged | Recomputed | Mapping[str, "Rule"] | None


class _OutdatedError(StateError):
    """The part must start afresh, as its rule says."""


class _GoneError(StateError):
    """The part belongs to a place that the road no longer has."""


class StateCarrier:
    """`by_kind` has the rules for `@storable` values, wherever they stand."""

    def __init__(self, change: RoadChange, by_kind: Mapping[str, Rule]) -> None:
        self._change, self._by_kind = change, by_kind

    def carried(self, data: Plain, rule: Rule, fresh: Plain = None, path: str = "") -> Plain:
        """`fresh` is the same part of a new loop on the new road. Raises one of MISFITS."""
        match rule, data:
            case Recomputed(), _:
                raise _OutdatedError
            case WhileUnchanged(), _ if _is_numbered(data) and not self._change.keeps(*rule.places):
                raise _OutdatedError
            case WhileUnchanged(), _:
                return data
            case PlaceReference(place), int() | str():
                return self._renamed(place, data)
            case _, ["array", *_]:
                return self._array(data, rule, fresh)
            case _, ["verbatim", content]:
                return ["verbatim", self.carried(content, rule, _inside(fresh), path)]
            case _, ["object", content]:
                return ["object", self._object(content, rule, _inside(fresh) or {}, path)]
            case _, [str(kind), dict(content)]:
                return [kind, self._fields(kind, content, self._by_kind.get(kind, rule), path)]
            case _, ["dict", pairs]:
                return ["dict", self._pairs(pairs, _rule_of(rule, OTHERS), _inside(fresh), path)]
            case _, [str(kind), list(items)]:
                return [kind, self._items(items, rule, _inside(fresh), path)]
        return data

    def _object(
        self, content: dict[str, Plain], rule: Rule, fresh: dict[str, Plain], path: str
    ) -> dict[str, Plain]:
        parts = {}
        for name, data in content.items():
            own_path = f"{path}/{name}".removeprefix("/")
            try:
                parts[name] = self.carried(data, _rule_of(rule, name), fresh.get(name), own_path)
            except MISFITS as error:
                if name in fresh:  # else the reader misses it, and says so
                    parts[name] = fresh[name]
                    if not isinstance(error, _OutdatedError):
                        log_skipped(own_path, f"the road has changed: {error}")
        return parts

    def _fields(
        self, kind: str, content: dict[str, Plain], rule: Rule, path: str
    ) -> dict[str, Plain]:
        fields = {}
        for name, data in content.items():
            try:
                fields[name] = self.carried(data, _rule_of(rule, name), None, f"{path}/{name}")
            except _OutdatedError:  # so it takes the field's default
                fields[name] = plain(getattr(STORABLE[kind], field_names(STORABLE[kind])[name]))
        return fields

    def _pairs(self, pairs: list[Plain], rule: Rule, fresh: Plain, path: str) -> list[Plain]:
        kept, by_id = [], {key: it for key, it in fresh or () if isinstance(key, str)}
        for key, data in pairs:
            own = by_id.get(key) if isinstance(key, str) else None
            try:
                if type(key) is int:
                    (place,) = _per(rule).places
                    key = self._renamed(place, key)
                kept.append([key, self.carried(data, rule, own, path)])
            except (_GoneError, _OutdatedError):
                kept += [[key, own]] if own else []
        return kept

    def _items(self, items: list[Plain], rule: Rule, fresh: Plain, path: str) -> list[Plain]:
        kept, fresh = [], fresh if fresh and len(fresh) == len(items) else [None] * len(items)
        for data, own in zip(items, fresh, strict=True):
            with suppress(_GoneError):
                kept.append(self.carried(data, _rule_of(rule, OTHERS), own, path))
        return kept

    def _renamed(self, place: PlaceKind, name: int | str) -> int | str:
        if isinstance(name, str):
            if name in self._change.ids[place]:
                return name
        elif (number := self._change.number(place, name)) is not None:
            return number
        raise _GoneError(f"its {place} is gone")

    def _array(self, data: Plain, rule: Rule, fresh: Plain) -> Plain:
        per, change, old = _per(rule), self._change, restored(data)
        if not old.ndim:
            return data
        sources, count = [], 0
        for place in per.places:
            own = change.sources[place]
            sources.append(np.where(own == NONE, NONE, own + count))
            count += change.old_counts[place]
        old, numbers = np.moveaxis(old, per.axis, -1), np.concatenate(sources)
        if old.shape[-1] != count:
            raise StateError(f"it has no value per {' and '.join(per.places)}")
        values, is_known = np.empty((*old.shape[:-1], len(numbers)), old.dtype), numbers != NONE
        if not is_known.all():
            if per.new is None and fresh is None:
                raise StateError(f"it lacks a new {' or '.join(per.places)}")
            values[:] = np.moveaxis(restored(fresh), per.axis, -1) if per.new is None else per.new
        values[..., is_known] = old[..., numbers[is_known]]
        if per.is_amount:
            values[..., is_known] *= change.growth[is_known]
        return plain(np.moveaxis(values, -1, per.axis))


def _rule_of(rule: Rule, name: str) -> Rule:
    if isinstance(rule, Mapping):
        return rule.get(name, rule.get(OTHERS))
    return rule


def _per(rule: Rule) -> PerPlace:
    if not isinstance(rule, PerPlace):
        raise StateError("no rule says which places it belongs to")
    return rule


def _inside(data: Plain) -> Any:
    return data[1] if isinstance(data, list) else None


def _is_numbered(data: Any) -> bool:
    """Whether it holds an array or a whole number. Only those can refer to places by number."""
    if isinstance(data, dict):
        data = list(data.values())
    return any(map(_is_numbered, data)) if isinstance(data, list) else type(data) in (int, bytes)
