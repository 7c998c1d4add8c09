"""Reads back what has been stored of a network."""

import hashlib
import json
import logging
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby, starmap, takewhile
from typing import Any

import sqlalchemy as sa

from motorway.readings import Batch, Reading
from service.store.database import Database
from service.store.tables import END_OF_TIME, UNREADABLE, batches, documents, state

logger = logging.getLogger(__name__)

PAGE_ROWS = 200
NUMBERS = 1, 2**62  # beyond these, a number is damaged
ADDITION = b'{"addition"'  # the first key, so that it shows without unpacking the rest
EARLY_ADDITION = ADDITION + b': "early"'  # it came before the batch that opened its interval
LOOP_FIELDS = Reading._fields.index("travel_time_s")
# The names of a network's documents. ADDED marks one that was added over HTTP.
SETUP, ORDERS, ADDED, COLUMN_MAP, SITE_TABLE = "setup", "orders", "added", "map", "site table"
ALARMS, DRIVERS, TRIALS, SPARE_SETUP = "alarms", "drivers", "trials", "spare setup"


@dataclass(frozen=True)
class StoredBatch:
    """A batch with its answer, as a row of `batches`."""

    number: int
    time: datetime
    received_at: datetime
    digest: str
    measurements: bytes
    answer: bytes

    def batch(self) -> Batch:
        content = json.loads(zlib.decompress(self.measurements))
        shortest, *longer = (
            Batch(self.time, part["interval_s"], tuple(starmap(Reading, part["readings"])))
            for part in (content, *content.get("longer", ()))
        )
        return replace(shortest, applied_vph=content["applied_vph"], longer=tuple(longer))

    @property
    def is_addition(self) -> bool:
        """Whether it only brought more readings for an interval that had its answer."""
        return self.starts_with(ADDITION)

    @property
    def is_intact(self) -> bool:
        """Whether zlib's checksums hold, and its times can be read."""
        try:
            is_whole = all(zlib.decompress(it) for it in (self.measurements, self.answer))
        except (zlib.error, TypeError):
            return False
        return is_whole and UNREADABLE not in (self.time, self.received_at)

    def starts_with(self, mark: bytes) -> bool:
        return zlib.decompressobj().decompress(self.measurements, len(mark)) == mark

    def answer_json(self) -> bytes:
        return zlib.decompress(self.answer)


ALL_BATCHES = sa.select(*(batches.c[name] for name in StoredBatch.__dataclass_fields__))


def packed(batch: Batch, is_addition: bool = False, is_early: bool = False) -> tuple[bytes, str]:
    """The batch for storing, and a digest that does not depend on the order of its readings."""
    content, *longer = map(_content, batch.parts())
    content["applied_vph"] = batch.applied_vph
    addition = "early" if is_early else is_addition
    content |= {key: value for key, value in (("longer", longer), ("addition", addition)) if value}
    text = json.dumps(content, sort_keys=True).encode()
    return zlib.compress(text, 1), hashlib.sha256(text).hexdigest()[:32]


def _content(part: Batch) -> dict[str, Any]:
    """A loop's reading has only its own fields, so its digest is that of earlier releases."""
    readings = [
        reading[:LOOP_FIELDS]
        if reading.travel_time_s is None and reading.samples is None
        else reading
        for reading in sorted(
            part.readings, key=lambda reading: (reading.detector, reading.lane or 0)
        )
    ]
    return {"interval_s": part.interval_s, "readings": readings}


class NetworkRecords:
    """A damaged batch is logged and passed over, as if it had never come."""

    def __init__(self, database: Database, network: str) -> None:
        self._database, self._network = database, network
        self._is_own = (batches.c.network == network) & batches.c.number.between(*NUMBERS)
        self._standing = ALL_BATCHES.where(batches.c.network == network, ~batches.c.is_withdrawn)
        self._damaged: set[int] = set()

    def documents(self) -> dict[str, str]:
        return dict(self._rows(self._named(documents)))

    def document(self, name: str) -> str | None:
        return dict(self._rows(self._named(documents).where(documents.c.name == name))).get(name)

    def state(self) -> dict[str, bytes]:
        return {str(name): body for name, body in self._rows(self._named(state))}

    def last_number(self) -> int:
        """A damaged batch counts too, since a new one could not take its row."""
        query = sa.select(sa.func.max(batches.c.number)).where(self._is_own)
        return int(self._rows(query)[0][0] or 0)

    def last(self, before: int | None = None) -> StoredBatch | None:
        return self._last(ALL_BATCHES, before)

    def last_standing(self) -> StoredBatch | None:
        return self._last(self._standing, None)

    def after(self, number: int) -> list[StoredBatch]:
        query = self._standing.where(self._is_own, batches.c.number > number)
        return self._intact(self._rows(query.order_by(batches.c.number)))

    def find(self, time: datetime, digest: str, from_number: int) -> StoredBatch | None:
        same = batches.c.time == time, batches.c.digest == digest, batches.c.number >= from_number
        return next(iter(self._intact(self._rows(self._standing.where(*same)))), None)

    def between(self, start: datetime | None, end: datetime | None) -> Iterator[StoredBatch]:
        """Times after `start`, up to `end`. Of two runs through one time, the later counts."""
        query = self._standing.order_by(batches.c.time, batches.c.number.desc()).limit(PAGE_ROWS)
        query = query.where(batches.c.time <= (end or END_OF_TIME))
        # In pages, so that a slow reader holds no transaction open.
        while rows := self._rows(query.where(batches.c.time > (start or UNREADABLE))):
            if len(rows) == PAGE_ROWS:  # the page may end among the batches of one time
                cut = rows[-1][1]
                whole = query.where(batches.c.time == cut).limit(None)
                rows = [row for row in rows if row[1] != cut] + self._rows(whole)
            start = rows[-1][1]
            for _, own in groupby(self._intact(rows), lambda it: it.time):
                latest_first = list(own)
                opened = (n for n, it in enumerate(latest_first, 1) if not it.is_addition)
                count = next(opened, len(latest_first))
                early = takewhile(lambda it: it.starts_with(EARLY_ADDITION), latest_first[count:])
                yield from reversed([*latest_first[:count], *early])

    def _last(self, query: sa.Select[Any], before: int | None) -> StoredBatch | None:
        query = query.where(self._is_own).order_by(batches.c.number.desc()).limit(1)
        while rows := self._rows(query.where(batches.c.number < before) if before else query):
            if intact := self._intact(rows):
                return intact[0]
            before = rows[0][0]
        return None

    def _intact(self, rows: list[Any]) -> list[StoredBatch]:
        intact = []
        for record in starmap(StoredBatch, rows):
            if record.is_intact and isinstance(record.number, int):
                intact.append(record)
            elif record.number not in self._damaged:
                self._damaged.add(record.number)
                details = {"network": self._network, "number": record.number}
                logger.error("stored batch damaged", extra=details)
        return intact

    def _named(self, table: sa.Table) -> sa.Select[Any, Any]:
        query = sa.select(table.c.name, table.c.body).where(table.c.network == self._network)
        return query.order_by(table.c.name)

    def _rows(self, query: sa.Executable) -> list[Any]:
        with self._database.reading() as connection:
            return [tuple(it) for it in connection.execute(query)]


def documents_named(database: Database, name: str) -> list[str]:
    """The networks that have such a document."""
    query = sa.select(documents.c.network).where(documents.c.name == name)
    with database.reading() as connection:
        return list(connection.scalars(query.order_by(documents.c.network)))
