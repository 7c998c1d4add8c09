"""Stored names are part of the format, and Python's names are not."""

from dataclasses import dataclass
from enum import Enum
from pathlib import Path

import pytest

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from direct_control.catalogue import BUILT_IN
from motorway.runtime import stored_state
from motorway.runtime.stored_state import Stateful, field_names, plain, restored, storable, stored
from recordings.formats.datex_sites import DatexSite
from tests.roads import ADVISED, road_of

LISTED = Path(__file__).with_name("stored_names.txt")


def paths_in(data, path):
    match data:
        case ["object", content]:
            yield f"{path}: {' '.join(sorted(content))}"
            for name, it in content.items():
                yield from paths_in(it, f"{path}/{name}")
        case ["list", [first, *_]] | ["dict", [[_, first], *_]] if "strategies" not in path:
            yield from paths_in(first, f"{path}/*")


def stored_names():
    yield from paths_in(plain(ControlLoop(road_of(ADVISED), Settings(strategy="alinea"))), "loop")
    for name, kind in BUILT_IN.items():
        if kind.remembered:
            yield f"strategy {name}: {' '.join(sorted(kind.remembered))}"
    assert DatexSite in stored_state.STORABLE.values()  # the only one that the loop does not import
    for name, kind in stored_state.STORABLE.items():
        own = [it.value for it in kind] if issubclass(kind, Enum) else field_names(kind)
        yield f"value {name}: {' '.join(sorted(own))}"


def test_no_stored_name_changes_unnoticed():
    """What is taken off the list starts afresh in every upgrade. Edit it only if you mean that."""
    assert sorted(stored_names()) == LISTED.read_text().splitlines()


@pytest.fixture
def scratch_registry(monkeypatch):
    monkeypatch.setattr(stored_state, "STORABLE", {})


def test_python_names_may_change(scratch_registry):
    @storable("Point", "km speed")
    @dataclass
    class Point:
        km: float
        speed: float

    class Track(Stateful):
        remembered = stored(last="_last")
        _last = Point(1.5, 80)

    data = plain(Track())

    @storable("Point", "km speed")
    @dataclass
    class Sample:
        at_km: float
        speed_kmh: float

    class Trace(Stateful):
        remembered = stored(last="latest")
        latest = None

    trace = restored(data, Trace())
    assert trace.latest == Sample(at_km=1.5, speed_kmh=80)
    assert plain(trace) == data


@pytest.mark.parametrize("names", ["km", "km speed lane", "speed km", "km km"])
def test_each_field_needs_its_own_stored_name_in_order(scratch_registry, names):
    @dataclass
    class Point:
        km: float
        speed: float

    with pytest.raises(TypeError, match="a name for each"):
        storable("Point", names)(Point)
