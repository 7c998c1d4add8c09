"""Follows a motorway through forks and merges, where the wider road may be only a stub."""

import heapq
from collections.abc import Callable, Collection, Iterator
from itertools import count
from typing import NamedTuple

from motorway.importers.lines import Line, turn_deg
from motorway.importers.ways import Way, is_ring, length_km

LOOK_AHEAD_KM = 2.5  # to tell the road's continuation from its opposite carriageway


class Fork(NamedTuple):
    """Where one chain, the branch, parts from another, the trunk, or merges into it."""

    trunk: list[Way]
    branch: list[Way]
    junction: Way  # the trunk's last way before the fork, or its first after the merge
    stub: list[Way]  # the rest of the trunk, which the branch would replace
    course: list[Way]  # the road if it takes the branch

    def gain_km(self, km_of: Callable[[list[Way]], float] = length_km) -> float:
        """By how much the course is longer than either chain."""
        return km_of(self.course) - max(km_of(self.trunk), km_of(self.branch))


def past_stubs(
    chains: list[list[Way]],
    is_stub: Callable[[Fork], bool],
    km_of: Callable[[list[Way]], float] = length_km,
    longest_gap_km: float = 0,
) -> list[list[Way]]:
    """The chains, once each has taken the branches that lead farther than its stubs."""

    def is_better(fork: Fork) -> bool:
        return is_stub(fork) and fork.gain_km(km_of) > 1e-6

    while better := list(forks(chains, longest_gap_km, is_better)):
        course = max(better, key=lambda fork: fork.gain_km(km_of)).course
        taken = set(course)
        rests = ([way for way in chain if way not in taken] for chain in chains)
        chains = [course, *filter(None, rests)]
    return chains


def forks(
    chains: list[list[Way]],
    longest_gap_km: float,
    is_wanted: Callable[[Fork], bool] = lambda _: True,
) -> Iterator[Fork]:
    """A branch may reach its trunk over a gap of ways that are in no chain."""
    places = {way: (chain, n) for chain in chains for n, way in enumerate(chain)}
    for branch in (chain for chain in chains if not is_ring(chain)):
        behind = gaps(branch[0], places, longest_gap_km, upstream=True)
        ahead = gaps(branch[-1], places, longest_gap_km, upstream=False)
        # One that leaves a trunk and comes back is a collector road or a loop, however long it is.
        left, entered = ({places[gap[-1]][0][0] for gap in own} for own in (behind, ahead))
        beside = left & entered
        for is_merge, own in ((False, behind), (True, ahead)):
            for *gap, junction in own:
                trunk, n = places[junction]
                if trunk is branch or trunk[0] in beside or is_ring(trunk):
                    continue
                if is_merge:
                    head, tail, stub = branch, trunk[n:], trunk[:n]
                else:
                    head, tail, stub, gap = trunk[: n + 1], branch, trunk[n + 1 :], gap[::-1]
                fork = Fork(trunk, branch, junction, stub, head + gap + tail)
                if is_wanted(fork) and not turns_back(head, tail):
                    yield fork


def usual_lanes(own: list[Way]) -> dict[Way, int]:
    """The mean lanes from each way's last fork or merge to its next, which a neck hardly lowers."""
    among, lanes = set(own), dict[Way, int]()
    ahead = {way: among.intersection(way.after) for way in own}
    behind = {way: among.intersection(way.before) for way in own}
    for start in own:
        if start in lanes:
            continue
        run, known = [start], {start}
        for way in run:
            for outward, inward in ((ahead, behind), (behind, ahead)):
                if len(outward[way]) == 1:
                    new = {other for other in outward[way] - known if len(inward[other]) == 1}
                    run += new
                    known |= new
        lane_km = sum((way.lanes or 2) * way.length_km for way in run)
        lanes |= dict.fromkeys(run, round(lane_km / max(length_km(run), 1e-9)))
    return lanes


def gaps(start: Way, own: Collection[Way], longest_km: float, upstream: bool) -> list[list[Way]]:
    """The shortest paths over other ways to the motorway's own, each with such a way at its end."""
    found, visited, order = [], set(), count(1)
    waiting: list[tuple[float, int, list[Way]]] = [(0.0, 0, [start])]
    while waiting:
        km, _, path = heapq.heappop(waiting)
        for way in path[-1].before if upstream else path[-1].after:
            if way in visited:
                continue
            visited.add(way)
            if way in own:
                found.append([*path[1:], way])
            elif km + way.length_km <= longest_km:
                heapq.heappush(waiting, (km + way.length_km, next(order), [*path, way]))
    return found


def turns_back(piece: list[Way], onward: list[Way]) -> bool:
    """Whether the second is the first's opposite carriageway, and so runs back beside it."""
    line, other = (Line.joined(way.line for way in ways) for ways in (piece, onward))
    km = min(line.length_km / 2, other.length_km / 2, LOOK_AHEAD_KM)
    at_km, off_km = line.nearest(tuple(other.at(km)))
    is_beside = off_km < km / 2
    return is_beside and turn_deg(line.bearing_deg(at_km), other.bearing_deg(km)) > 120
