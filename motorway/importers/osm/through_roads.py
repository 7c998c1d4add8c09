"""Follows a numbered motorway through its forks, and over the gaps in its number."""

import heapq
from collections.abc import Collection, Iterator
from itertools import count
from typing import NamedTuple

from motorway.importers.lines import Line, turn_deg
from motorway.importers.osm.roads import Roads
from motorway.importers.ways import Way, chains, is_ring, length_km

LONGEST_GAP_KM = 5.0  # where a motorway runs over ramps, or under another's number
LEAST_GAIN_KM = 0.5  # by which a branch must lead farther, to be preferred to a wider one


class Fork(NamedTuple):
    """A course that starts on one carriageway and ends on another."""

    course: list[Way]
    gain_km: float  # by which it is longer than either


def carriageways(roads: Roads, own: list[Way]) -> list[list[Way]]:
    """Puts each of the motorway's ways in one chain. The longest is first.

    At a fork, the road goes on along the branch that leads farthest. Of branches that meet again,
    it takes the one with the most lanes over its length.
    """
    lanes, pools = _usual_lanes(own), set(filter(roads.is_for_car_pools, own))

    def fit(way: Way, other: Way) -> tuple[float, ...]:
        return pools.isdisjoint((way, other)), min(lanes[way], lanes[other])

    found = _joined(chains(own, fit))
    while better := [fork for fork in forks(found) if fork.gain_km > LEAST_GAIN_KM]:
        best = max(better, key=lambda fork: fork.gain_km)
        taken = set(best.course)
        rests = ([way for way in chain if way not in taken] for chain in found)
        found = [best.course, *filter(None, rests)]
    return sorted(found, key=lambda chain: -length_km(chain))


def forks(found: list[list[Way]]) -> Iterator[Fork]:
    """The courses over a carriageway that branches from another, or that merges into one."""
    places = {way: (chain, n) for chain in found for n, way in enumerate(chain)}
    for chain in found:
        behind = _gaps(chain[0], places, upstream=True)
        ahead = _gaps(chain[-1], places, upstream=False)
        sources = [(*places[gap[-1]], gap[:-1][::-1]) for gap in behind]
        targets = [(*places[gap[-1]], gap[:-1]) for gap in ahead]
        # One that leaves and comes back is a collector road or a loop, however long it is.
        beside = {other[0] for other, _, _ in sources} & {other[0] for other, _, _ in targets}
        parts = [(other, other[: n + 1], gap, chain, chain) for other, n, gap in sources]
        parts += [(chain, chain, gap, other[n:], other) for other, n, gap in targets]
        for left, head, gap, tail, entered in parts:
            is_apart = left is not entered and beside.isdisjoint((left[0], entered[0]))
            if is_apart and not (is_ring(left) or is_ring(entered) or _turns_back(head, tail)):
                course = head + gap + tail
                yield Fork(course, length_km(course) - max(length_km(left), length_km(entered)))


def _usual_lanes(own: list[Way]) -> dict[Way, int]:
    """Each way gets the mean lanes from the last fork or merge to the next."""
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


def _joined(pieces: list[list[Way]]) -> list[list[Way]]:
    """Joins each piece to the nearest that starts ahead of it."""
    pieces.sort(key=lambda ways: -length_km(ways))
    own, found = {way for piece in pieces for way in piece}, []
    starts = {ways[0]: ways for ways in pieces if not is_ring(ways)}
    links = [
        (ways[-1], gap)
        for ways in starts.values()
        for gap in _gaps(ways[-1], own, upstream=False)
        if gap[-1] in starts and not _turns_back(ways, starts[gap[-1]])
    ]
    onward: dict[Way, list[Way]] = {}
    entered: set[Way] = set()
    for last, gap in sorted(links, key=lambda link: length_km(link[1][:-1])):
        if last not in onward and entered.isdisjoint(gap):
            onward[last] = gap
            entered.update(gap)
    visited: set[Way] = set()
    for piece in sorted(pieces, key=lambda ways: ways[0] in entered):
        chain: list[Way] = []
        while piece and piece[0] not in visited:
            visited.add(piece[0])
            *between, first = onward.get(piece[-1]) or [piece[0]]
            chain, piece = chain + piece + between, starts.get(first, [])
        found += [chain] if chain else []
    return found


def _gaps(start: Way, own: Collection[Way], upstream: bool) -> list[list[Way]]:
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
            elif km + way.length_km <= LONGEST_GAP_KM:
                heapq.heappush(waiting, (km + way.length_km, next(order), [*path, way]))
    return found


def _turns_back(piece: list[Way], onward: list[Way]) -> bool:
    """Whether the second is the first's opposite carriageway, and so runs back beside it."""
    line, other = (Line.joined(way.line for way in ways) for ways in (piece, onward))
    km = min(line.length_km, other.length_km, LONGEST_GAP_KM) / 2
    at_km, off_km = line.nearest(tuple(other.at(km)))
    is_beside = off_km < km / 2
    return is_beside and turn_deg(line.bearing_deg(at_km), other.bearing_deg(km)) > 120
