"""Takes this replica's share of the networks, hands over the rest, and knows who has each."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from functools import partial

from service.networks.lease_timer import LeaseTimer
from service.networks.runner import NetworkRunner
from service.options import Options
from service.store.database import Database
from service.store.leases import Leases
from service.store.replicas import Replica, Replicas

logger = logging.getLogger(__name__)

HANDOVERS_AT_ONCE = 4  # their requests wait while the taker loads them


class Sharing:
    def __init__(self, database: Database, options: Options) -> None:
        self._is_shared = database.is_shared
        self.replicas = Replicas(database, options.advertised_url, options.takeover_s)
        self.leases = Leases(database, self.replicas.own)
        self.lease_timer = LeaseTimer(database.is_shared, options.takeover_s)
        # These are replaced, never changed, since other threads read them.
        self.listed: dict[str, Replica] = {}
        self._holders: dict[str, str] = {}
        self.moves: dict[str, Future[None]] = {}

    def other_holder(self, network: str) -> Replica | None:
        """The other replica that held it at the last `look`, if any."""
        name = self._holders.get(network, self.replicas.own)
        return None if name == self.replicas.own else self.listed.get(name)

    def other_holders(self) -> list[Replica]:
        others = set(self._holders.values()) - {self.replicas.own}
        return [it for name, it in self.listed.items() if name in others]

    def others(self) -> list[Replica]:
        return [it for name, it in self.listed.items() if name != self.replicas.own]

    def look(self) -> tuple[dict[str, str], dict[str, Replica]]:
        self._holders, self.listed = found = self.leases.holders(), self.replicas.listed()
        return found

    def tend(self, runners: Mapping[str, NetworkRunner]) -> None:
        """One round: stores a heartbeat, takes the networks due to us, and hands over the rest."""
        own, offered = self.replicas.own, [name for name in runners if not runners[name].is_removed]
        # Read before the database, which may not yet show what happens from here on.
        moving = {name for name, it in self.moves.items() if not it.done()}
        controlled = {name for name, it in runners.items() if it.in_control}
        began_s = self.lease_timer.clock()
        holders, shares = self._holders_and_shares(offered)
        # Also those that are being handed over, since this round renews all our leases.
        for name in [
            network for network in controlled if holders.get(network) != own and network in offered
        ]:
            runners[name].stand_by()
        for name in [network for network in offered if network not in moving]:
            runner, is_held, is_due = runners[name], holders.get(name) == own, shares[name] == own
            if name not in controlled:
                if is_due and (is_held or name not in holders):
                    if lease := self.leases.take(name):
                        self._move(runner, partial(runner.take_control, lease))
                elif is_held:  # we failed to take it up, or to let it go
                    self.leases.release(name)
            elif is_held and not is_due and len(moving) < HANDOVERS_AT_ONCE:
                self._move(runner, partial(self._hand_over, runner))
                moving.add(name)
        if self._is_shared:
            self.lease_timer.confirm(began_s, is_alone=not self.others())

    def _holders_and_shares(self, offered: list[str]) -> tuple[dict[str, str], dict[str, str]]:
        own = self.replicas.own
        if not self._is_shared:
            return dict.fromkeys(offered, own), dict.fromkeys(offered, own)
        self.replicas.beat(offered)
        holders, listed = self.look()
        offers = {
            replica.name: replica.networks
            for replica in listed.values()
            if self.replicas.is_responsive(replica.name)
        }
        return holders, even_shares(holders, offers | {own: offered})

    def _hand_over(self, runner: NetworkRunner) -> None:
        if runner.retire():
            self.leases.release(runner.name)
            logger.info("handed over", extra={"network": runner.name})

    def _move(self, runner: NetworkRunner, work: Callable[[], None]) -> None:
        if (last := self.moves.get(runner.name)) and not last.cancelled() and last.exception():
            cause = str(last.exception())
            logger.error("takeover failed", extra={"network": runner.name, "cause": cause})
        self.moves = self.moves | {runner.name: runner.submit(work)}


def even_shares(
    holders: Mapping[str, str], offers: Mapping[str, Collection[str]]
) -> dict[str, str]:
    """Which replica should control each network. All work it out alike, so none has to lead.

    A replica by network, with as few moves from `holders` as it takes to even the counts.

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

    for network in sorted(
        takers.keys() - shares.keys(), key=lambda name: (len(takers[name]), name)
    ):
        give(network)
    movable = sorted(name for name in takers if shares[name] in offers)
    while uneven := [name for name in movable if counts[shares[name]] > counts[idlest(name)] + 1]:
        network = max(uneven, key=lambda it: counts[shares[it]])
        counts[shares[network]] -= 1
        give(network)
    return shares
