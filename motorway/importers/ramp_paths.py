"""Follows a ramp away from the motorway, for as long as its traffic stays one stream."""

from collections.abc import Collection
from dataclasses import dataclass

from motorway.importers.ways import Way, length_km


@dataclass(frozen=True)
class RampPath:
    """Its ways, from the motorway outwards."""

    ways: list[Way]
    shared: frozenset[Way] = frozenset()  # those that other traffic uses too

    @property
    def signal(self) -> int | None:
        """The place in `ways` of the one that ends at a meter."""
        return next((n for n, way in enumerate(self.ways) if way.meter), None)


class RampPaths:
    """On a road beside the motorway, what leaves the motorway is taken not to come back."""

    def __init__(self, mainline: Collection[Way], upstream: bool) -> None:
        self._mainline, self._upstream = set(mainline), upstream

    def of_entry(self, first: Way, seen: frozenset[Way] = frozenset()) -> list[RampPath]:
        """One for each branch, where ramps with meters of their own unite before the merge."""
        path = self.path(first)
        seen |= set(path.ways)
        if path.signal is not None:
            return [path]
        branches = [
            branch
            for feeder in self._branches(path.ways[-1])
            if feeder not in seen and self._is_same_stream(feeder)
            for branch in self.of_entry(feeder, seen)
        ]
        if all(it.signal is None for it in branches):
            # They stay one origin, whose length is that of the longest.
            longest = max((it.ways for it in branches), key=length_km, default=[])
            return [RampPath(path.ways + longest, path.shared | set(longest))]
        return [
            RampPath(path.ways + branch.ways, branch.shared | set(path.ways)) for branch in branches
        ]

    def path(self, first: Way) -> RampPath:
        ways = [first]
        while len(onward := self._branches(ways[-1])) == 1:
            if onward[0] in ways or not self._is_same_stream(onward[0]):
                break
            ways += onward
        return RampPath(ways, frozenset(way for way in ways[1:] if len(self._inward(way)) > 1))

    def only_returns(self, way: Way) -> bool:
        """Whether all that lies beyond it is this motorway."""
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
