"""Which replica controls each network. On SQLite there is one service, which holds everything."""

from dataclasses import dataclass

import sqlalchemy as sa

from service.store.database import Database
from service.store.tables import leases, replicas

_FENCE = (
    sa.select(leases.c.term)
    .filter_by(**{name: sa.bindparam(name) for name in ("network", "holder", "term")})
    .with_for_update(read=True)
)


class DeposedError(RuntimeError):
    """Another replica has taken the network over."""


@dataclass(frozen=True)
class Lease:
    """Each takeover begins a new term, so a replica's late writes fail even if it is back."""

    network: str
    holder: str = ""
    term: int = 0

    def fence(self, connection: sa.Connection) -> None:
        """Begins every write to a shared database. A takeover waits for that write's end."""
        if connection.scalar(_FENCE, vars(self)) is None:
            raise DeposedError(self.network)


class Leases:
    def __init__(self, database: Database, replica: str) -> None:
        self._database, self._replica = database, replica

    def holders(self) -> dict[str, str]:
        """By network. A replica that has been struck off holds nothing."""
        query = sa.select(leases.c.network, leases.c.holder)
        with self._database.reading() as connection:
            return dict(connection.execute(query.where(leases.c.holder == replicas.c.name)).all())

    def take(self, network: str) -> Lease | None:
        """None while another replica holds it."""
        if not self._database.is_shared:
            return Lease(network)
        others = sa.select(replicas.c.name).where(replicas.c.name != self._replica)
        is_free = leases.c.holder.is_(None) | leases.c.holder.not_in(others)
        # A frozen replica may hold the row, and our own heartbeats must not wait for that.
        free = sa.select(leases.c.network).where(leases.c.network == network, is_free)
        claim = leases.update().where(leases.c.network.in_(free.with_for_update(skip_locked=True)))
        with self._database.writing() as connection:
            connection.execute(self._database.adding(leases), {"network": network, "term": 0})
            claim = claim.values(holder=self._replica, term=leases.c.term + 1)
            term = connection.scalar(claim.returning(leases.c.term))
        return None if term is None else Lease(network, self._replica, term)

    def release(self, network: str) -> None:
        if self._database.is_shared:
            own = leases.update().filter_by(network=network, holder=self._replica)
            with self._database.writing() as connection:
                connection.execute(own.values(holder=None))
