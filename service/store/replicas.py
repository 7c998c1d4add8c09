"""Which replicas are alive.

Each raises a counter every round. Another strikes it off once it has itself watched that counter
stand still, so no clocks need to agree, and an outage of the database deposes nobody.
"""

import os
import secrets
import socket
import time
from dataclasses import dataclass

import sqlalchemy as sa

from service.store.database import Database
from service.store.tables import replicas

RESPONSIVE_S = 1.5  # since its last heartbeat


@dataclass(frozen=True)
class Replica:
    name: str
    beat: int
    url: str | None  # where the others reach it
    networks: list[str]  # that it could control


class Replicas:
    def __init__(self, database: Database, url: str | None, takeover_s: float) -> None:
        self._database, self._url, self._takeover_s = database, url, takeover_s
        self.own = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"
        self._beat = 0
        self._watched: dict[str, tuple[int, float]] = {}  # a beat, and since when it has stood
        self.seen_alive = {self.own}

    def listed(self) -> dict[str, Replica]:
        with self._database.reading() as connection:
            return {row.name: Replica(*row) for row in connection.execute(sa.select(replicas))}

    def beat(self, networks: list[str]) -> None:
        """Stores our heartbeat, and strikes off those that have stored none for too long."""
        self._beat += 1
        ours = {"name": self.own, "beat": self._beat, "url": self._url, "networks": networks}
        with self._database.writing() as connection:
            connection.execute(self._database.replacing(replicas), ours)
            began = time.monotonic()  # so that our own delays count against nobody
            self._watch(dict(connection.execute(sa.select(replicas.c.name, replicas.c.beat)).all()))
            for name, (beat, since) in self._watched.items():
                if began - since >= self._takeover_s:
                    # A frozen replica may hold its row, and our own beat must not wait for that.
                    still = sa.select(replicas.c.name).filter_by(name=name, beat=beat)
                    is_still = replicas.c.name.in_(still.with_for_update(skip_locked=True))
                    connection.execute(replicas.delete().where(is_still))

    def is_responsive(self, name: str) -> bool:
        """Whether to give it work. One that has just died is listed for a while yet."""
        watched = self._watched.get(name)
        return name == self.own or (
            watched is not None and time.monotonic() - watched[1] < RESPONSIVE_S
        )

    @property
    def is_watching(self) -> bool:
        """Whether our wait to strike another off may have begun."""
        return bool(self._watched)

    def interrupt(self) -> None:
        """The database was away, so a counter that stood still proves nothing."""
        self._watched = {}

    def leave(self) -> None:
        with self._database.writing() as connection:
            connection.execute(replicas.delete().filter_by(name=self.own))

    def _watch(self, beats: dict[str, int]) -> None:
        before, now = self._watched, time.monotonic()
        moved = {name for name, beat in beats.items() if name in before and before[name][0] != beat}
        self._watched = {
            name: (beat, now) if name in moved else before.get(name, (beat, now))
            for name, beat in beats.items()
        }
        self.seen_alive = (self.seen_alive | moved) & set(beats)
