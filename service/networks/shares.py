"""Which replica should control each network. All work it out alike, so none has to lead."""

from collections import Counter
from collections.abc import Collection, Mapping


def even_shares(
    holders: Mapping[str, str], offers: Mapping[str, Collection[str]]
) -> dict[str, str]:
    """A replica by network, with as few moves from `holders` as it takes to even the counts.

    `offers` has the networks that each replica could control. One without an entry keeps its own.
    """
    shares, counts = dict(holders), Counter(holders.values())
    takers: dict[str, list[str]] = {}
    for replica in sorted(offers):
        for network in offers[replica]:
            takers.setdefault(network, []).append(replica)

    def idlest(network: str) -> str:
        return min(takers[network], key=counts.__getitem__)

    def give(network: str) -> None:
        shares[network] = idlest(network)
        counts[shares[network]] += 1

    for network in sorted(takers.keys() - shares.keys(), key=lambda it: (len(takers[it]), it)):
        give(network)
    movable = sorted(it for it in takers if shares[it] in offers)
    while uneven := [it for it in movable if counts[shares[it]] > counts[idlest(it)] + 1]:
        network = max(uneven, key=lambda it: counts[shares[it]])
        counts[shares[network]] -= 1
        give(network)
    return shares
