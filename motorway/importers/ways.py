"""Roads as maps and simulators hold them: a graph of one-way pieces, called ways.

The through roads in that graph are chains of ways, and the ramps are paths that lead away from one.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from motorway.importers.corridor import Sensor
from motorway.importers.lines import Line, turn_deg


class WayDetector(NamedTuple):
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
    gains_traffic: bool = False  # some starts on it, besides that from the ways before
    detectors: list[WayDetector] = field(default_factory=list, repr=False)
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
    return sum(way.length_km for way in ways)


def chains(ways: Collection[Way], fit: Callable[[Way, Way], tuple[float, ...]]) -> list[list[Way]]:
    """Puts each way in one chain. At a fork or merge, the pair with the best `fit` goes through."""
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
    # Open chains come first. The rest are rings, which start at a long way without a merge.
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
    """The ramps that join at a way's start. What feeds an open chain's first way is no ramp."""
    is_start = way is chain[0] and not is_ring(chain)
    return [] if is_start else [other for other in way.before if other not in chain]


def leaving(chain: list[Way], way: Way) -> list[Way]:
    is_end = way is chain[-1] and not is_ring(chain)
    return [] if is_end else [other for other in way.after if other not in chain]


def is_ring(chain: list[Way]) -> bool:
    return chain[0] in chain[-1].after


@dataclass(frozen=True)
class RampPath:
    """A ramp's ways, from the motorway outwards."""

    ways: list[Way]
    shared: frozenset[Way] = frozenset()  # those that other traffic uses too
    # Where it forks into roads that carry all of its traffic, and no other. An entry's `ways` go on
    # along the longest.
    branches: tuple["RampPath", ...] = ()

    @property
    def trunk(self) -> list[Way]:
        """Its ways between the motorway and its branches."""
        firsts = {branch.ways[0] for branch in self.branches}
        return list(takewhile(lambda way: way not in firsts, self.ways))

    def with_branches(self) -> list[Way]:
        return self.trunk + [way for branch in self.branches for way in branch.with_branches()]

    @property
    def signal(self) -> int | None:
        """The index in `ways` of the way that ends at a meter."""
        return next((n for n, way in enumerate(self.ways) if way.meter), None)


class RampPaths:
    """Follows ramps away from the motorway, for as long as their traffic stays one stream.

    On a collector road, the traffic that leaves the motorway is taken not to come back.
    """

    def __init__(self, mainline: Collection[Way], upstream: bool) -> None:
        self._mainline, self._upstream = set(mainline), upstream

    def of_entry(self, first: Way, visited: frozenset[Way] = frozenset()) -> list[RampPath]:
        """An entry's path, or one for each branch where metered ramps unite before the merge."""
        path = self.path(first, visited)
        if path.signal is not None:
            return [_along_longest(path, path.branches)]
        visited |= set(path.ways)
        branches = [
            branch
            for feeder in self._branches(path.ways[-1])
            if feeder not in visited and self._is_same_stream(feeder)
            for branch in self.of_entry(feeder, visited)
        ]
        if all(branch.signal is None for branch in branches):
            return [_along_longest(path, branches)]  # they stay one origin
        return [
            RampPath(path.ways + branch.ways, branch.shared | set(path.ways), branch.branches)
            for branch in branches
        ]

    def path(self, first: Way, visited: frozenset[Way] = frozenset()) -> RampPath:
        ways = [first]
        while len(onward := self._branches(ways[-1])) == 1:
            if onward[0] in ways or not self._is_same_stream(onward[0]):
                break
            ways += onward
        shared = frozenset(way for way in ways[1:] if len(self._inward(way)) > 1)
        visited |= set(ways)
        if not all(
            way.is_ramp and way not in visited and self._inward(way) == ways[-1:] for way in onward
        ):
            return RampPath(ways, shared)
        return RampPath(ways, shared, tuple(self.path(way, visited) for way in onward))

    def only_returns(self, way: Way) -> bool:
        """Whether a way leads nowhere but back to this motorway."""
        waiting, known = [way], {way}
        for reached in waiting:
            if not (reached.is_ramp and self._outward(reached)):
                return False
            waiting += (new := set(self._outward(reached)) - known - self._mainline)
            known |= new
        return True

    def _outward(self, way: Way) -> list[Way]:
        return way.before if self._upstream else way.after

    def _inward(self, way: Way) -> list[Way]:
        return way.after if self._upstream else way.before

    def _beyond(self, way: Way) -> list[Way]:
        if way in self._mainline:  # another of the imported motorways, whose ramps are its own
            return []
        return [onward for onward in self._outward(way) if onward not in self._mainline]

    def _branches(self, way: Way) -> list[Way]:
        if len(beyond := self._beyond(way)) < 2:
            return beyond
        return [branch for branch in beyond if not self.only_returns(branch)] or beyond

    def _is_same_stream(self, way: Way) -> bool:
        is_weave = len(self._branches(way)) < len(self._outward(way))
        return way.is_ramp and (len(self._inward(way)) == 1 or is_weave)


def _along_longest(path: RampPath, branches: Iterable[RampPath]) -> RampPath:
    """An entry is as long as its longest branch."""
    longest = max(
        (_along_longest(own, own.branches).ways for own in branches), key=length_km, default=[]
    )
    ways = list(dict.fromkeys(path.ways + longest))
    return RampPath(ways, path.shared | set(ways[len(path.ways) :]), path.branches)
