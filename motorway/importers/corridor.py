"""What every importer's reader returns: stations and ramps along a road, not yet cut into links."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from os.path import commonprefix
from pathlib import Path

from motorway.errors import listing
from motorway.files.meters import Meter
from motorway.importers.lines import Line, Plane

MAX_GAP_KM = 10.0  # over a longer one, too many unlisted ramps may lie between
MIN_RATE_VPH = 240.0


@dataclass(frozen=True)
class ImportOptions:
    """The options of `rampctl import`."""

    freeway: str | None = None
    direction: str | None = None
    corridor: str | None = None
    start: str | None = None
    end: str | None = None
    detectors: Path | None = None
    timezone: str | None = None
    sections: Path | None = None


@dataclass(frozen=True)
class Sensor:
    """A detector, before it has a place in a network."""

    id: str
    loops: tuple[str, ...] = ()
    auxiliary_lanes: tuple[int, ...] = ()
    hov_lanes: tuple[int, ...] = ()
    distrusted: tuple[str, ...] = ()


@dataclass(frozen=True)
class Station:
    """A point of the mainline whose lanes are known. It need not measure anything."""

    km: float
    lanes: int
    sensor: Sensor | None = None


@dataclass(frozen=True)
class OnRamp:
    km: float
    id: str
    lanes: int
    meter: Meter | None = None
    sensors: dict[str, Sensor] = field(default_factory=dict)  # by role
    narrowest_lanes: int | None = None  # where fewer than `lanes` reach the motorway
    line: Line | None = None
    peak_demand_vph: float | None = None  # where the source knows it


@dataclass(frozen=True)
class OffRamp:
    km: float
    id: str
    sensor: Sensor | None = None
    line: Line | None = None


Ramp = OnRamp | OffRamp
Point = Station | Ramp


@dataclass(frozen=True)
class Span:
    """A piece of the mainline, as a map or a model gives it."""

    from_km: float
    to_km: float
    lanes: int
    speed_limit_kmh: float | None = None


@dataclass(frozen=True)
class Stretch:
    """An unbroken piece of road, with its points in the order of travel.

    Its lanes are those of its spans, if it has any. Otherwise one of its points is a station.
    """

    points: list[Point]
    source: OnRamp | None = None  # where all its traffic comes over one ramp
    spans: list[Span] = field(default_factory=list)
    line: Line | None = None
    is_ring: bool = False


class Notes:
    """What had to be assumed: a line for each kind, with the places that it concerns."""

    def __init__(self) -> None:
        self._places: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, assumption: str, *places: str) -> None:
        self._places[assumption].update(dict.fromkeys(places))

    def lines(self, most_places: int | None = None) -> list[str]:
        lines = []
        for assumption, named in self._places.items():
            places = f": {listing(list(named), most_places)}" if named else ""
            lines.append(f"{assumption}{places}.")
        return lines


@dataclass(frozen=True)
class Corridor:
    name: str
    timezone: str
    stretches: list[Stretch]
    plane: Plane | None = None  # that of its lines, if they lie on the earth


class IdMaker:
    """Hands out readable ids, each only once."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)

    def new(self, *words: str) -> str:
        return self.exact(slug(" ".join(words)))

    def common(self, loops: Sequence[str], otherwise: str) -> str:
        """Names a detector by the common prefix of its loops' ids."""
        prefix = commonprefix(loops)  # noqa: RUF071 (ids, not paths)
        return self.exact(prefix.rstrip("_-.#: ") or f"{otherwise}-loops")

    def exact(self, stem: str) -> str:
        """Keeps the spelling, as an agency's own id must. A number is added if it is taken."""
        name, count = stem, 1
        while name in self._taken:
            count += 1
            name = f"{stem}-{count}"
        self._taken.add(name)
        return name


def name_key(name: str) -> str:
    """A name without its letter case, spaces and punctuation, to match what a user typed."""
    return re.sub(r"[\W_]", "", name.casefold())


def slug(text: str) -> str:
    return (
        "-".join(re.findall(r"\w+", unicodedata.normalize("NFKC", text).replace(".", "")))[:60]
        or "unnamed"
    )
