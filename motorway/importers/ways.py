"""Roads as maps and simulators hold them: one-way pieces, and which leads into which."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from motorway.importers.corridor import Sensor
from motorway.importers.lines import Line, turn_deg


class Mark(NamedTuple):
    km: float  # from the start of its way
    sensor: Sensor
    role: str | None = None  # on an on-ramp, if it is stated


@dataclass(eq=False)
class Way:
    id: str
    line: Line
    lanes: int
    speed_limit_kmh: float | None = None
    name: str = ""  # what a ramp that meets the mainline here is called
    is_ramp: bool = True  # a ramp is followed only along such ways
    meter: str | None = None  # the signal at its end
    marks: list[Mark] = field(default_factory=list, repr=False)
    before: list["Way"] = field(default_factory=list, repr=False)
    after: list["Way"] = field(default_factory=list, repr=False)

    @property
    def length_km(self) -> float:
        return self.line.length_km

    def lead_into(self, other: "Way") -> None:
        self.after.append(other)
        other.before.append(self)

    def turn_deg(self, other: "Way") -> float:
        return turn_deg(self.line.bearing_deg(self.length_km), other.line.bearing_deg(0))


def length_km(ways: Iterable[Way]) -> float:
    return sum(it.length_km for it in ways)


def chains(ways: Collection[Way], fit: Callable[[Way, Way], tuple[float, ...]]) -> list[list[Way]]:
    """Every way in one chain. At a fork or merge, the pair that fits best is the through road."""
    among = set(ways)
    pairs = [(way, successor) for way in ways for successor in way.after if successor in among]
    following: dict[Way, Way] = {}
    preceded = set()
    for way, other in sorted(pairs, key=lambda pair: (*fit(*pair), -pair[0].turn_deg(pair[1])))[
        ::-1
    ]:
        if way not in following and other not in preceded:
            following[way] = other
            preceded.add(other)
    found: list[list[Way]] = []
    # What is left after the open chains are rings, which best start in their longest way's wake.
    for first in sorted(
        ways, key=lambda start: (start in preceded, len(start.before), -start.length_km)
    ):
        chain, onward = [], first if first in among else None
        while onward in among and onward:
            among.remove(onward)
            chain.append(onward)
            onward = following.get(onward)
        found += [chain] if chain else []
    return found


def joining(chain: list[Way], way: Way) -> list[Way]:
    """Those that join at its start. At the very start, they are the mainline's own traffic."""
    is_start = way is chain[0] and not is_ring(chain)
    return [] if is_start else [other for other in way.before if other not in chain]


def leaving(chain: list[Way], way: Way) -> list[Way]:
    is_end = way is chain[-1] and not is_ring(chain)
    return [] if is_end else [other for other in way.after if other not in chain]


def is_ring(chain: list[Way]) -> bool:
    return chain[0] in chain[-1].after
