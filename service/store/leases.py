"""Which replica controls each network.

The holder raises a counter every second. Another replica takes over once it has itself watched
that counter stand still, so no clocks need to agree, and an outage of the database deposes nobody.
"""

import os
import secrets
import socket
import time
from collections.abc import Collection

import sqlalchemy as sa

from service.store.database import Database
from service.store.tables import leases


class DeposedError(RuntimeError):
    """Another replica has taken the network over."""


class Leases:
    """On SQLite there is one service, which holds everything."""

    def __init__(self, database: Database, takeover_s: float) -> None:
        self._database, self.takeover_s = database, takeover_s
        self.replica = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"
        self._watched: dict[str, tuple[int, float]] = {}  # a beat, and since when it has stood
        self.alive_elsewhere: set[str] = set()

    def take(self, network: str) -> bool:
        """Call it about once a second, for as long as it returns False."""
        if not self._database.is_shared:
            return True
        # Taken out first, so that time in which the database was away does not count.
        watched = self._watched.pop(network, None)
        own = leases.c.network == network
        with self._database.reading() as connection:
            found = connection.execute(sa.select(leases.c.holder, leases.c.beat).where(own)).first()
        holder, beat = found or (None, 0)
        since = watched[1] if watched and watched[0] == beat else time.monotonic()
        if watched and watched[0] != beat:
            self.alive_elsewhere.add(network)
        if holder not in (None, self.replica) and time.monotonic() - since < self.takeover_s:
            self._watched[network] = beat, since
            return False
        ours = {"holder": self.replica, "beat": beat + 1}
        claim = self._database.insert(leases).values(network=network, **ours)
        claim = claim.on_conflict_do_update(
            index_elements=["network"], set_=ours, where=leases.c.beat == beat
        )
        with self._database.writing() as connection:
            return connection.execute(claim.returning(leases.c.beat)).first() is not None

    def interrupt(self) -> None:
        """The database was away, so a counter that stood still proves nothing."""
        self._watched.clear()

    def renew(self, networks: Collection[str]) -> set[str]:
        """Returns those that are no longer ours."""
        if not self._database.is_shared or not networks:
            return set()
        with self._database.writing() as connection:
            return set(networks) - self._beat(connection, networks)

    def fence(self, connection: sa.Connection, network: str) -> None:
        """Begins every write, so that a deposed replica can store nothing."""
        if self._database.is_shared and not self._beat(connection, [network]):
            raise DeposedError(network)

    def release(self, networks: Collection[str]) -> None:
        if self._database.is_shared:
            with self._database.writing() as connection:
                connection.execute(self._own(networks).values(holder=None))

    def _beat(self, connection: sa.Connection, networks: Collection[str]) -> set[str]:
        beat = self._own(networks).values(beat=leases.c.beat + 1)
        return set(connection.scalars(beat.returning(leases.c.network)))

    def _own(self, networks: Collection[str]) -> sa.Update:
        return leases.update().where(
            leases.c.network.in_(networks), leases.c.holder == self.replica
        )
