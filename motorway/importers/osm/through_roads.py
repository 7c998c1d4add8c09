"""Follows a numbered motorway through its forks, and over the gaps in its number."""

from motorway.importers.forks import Fork, gaps, past_stubs, turns_back, usual_lanes
from motorway.importers.osm.roads import Roads
from motorway.importers.ways import Way, chains, is_ring, length_km

LONGEST_GAP_KM = 5.0  # where a motorway runs over ramps, or under another's number
LEAST_GAIN_KM = 0.5  # by which a branch must lead farther, to be preferred to a wider one


def carriageways(roads: Roads, own: list[Way]) -> list[list[Way]]:
    """Puts each of the motorway's ways in one chain. The longest is first.

    At a fork, the road goes on along the branch that leads farthest. Of branches that meet again,
    it takes the one with the most lanes over its length.
    """
    lanes, pools = usual_lanes(own), set(filter(roads.is_for_car_pools, own))

    def fit(way: Way, other: Way) -> tuple[float, ...]:
        return pools.isdisjoint((way, other)), min(lanes[way], lanes[other])

    def is_stub(fork: Fork) -> bool:
        return fork.gain_km() > LEAST_GAIN_KM

    found = past_stubs(_joined(chains(own, fit)), is_stub, longest_gap_km=LONGEST_GAP_KM)
    return sorted(found, key=lambda chain: -length_km(chain))


def _joined(pieces: list[list[Way]]) -> list[list[Way]]:
    """Joins each piece to the nearest that starts ahead of it."""
    pieces.sort(key=lambda ways: -length_km(ways))
    own, found = {way for piece in pieces for way in piece}, []
    starts = {ways[0]: ways for ways in pieces if not is_ring(ways)}
    links = [
        (ways[-1], gap)
        for ways in starts.values()
        for gap in gaps(ways[-1], own, LONGEST_GAP_KM, upstream=False)
        if gap[-1] in starts and not turns_back(ways, starts[gap[-1]])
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
