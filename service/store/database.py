"""Opens SQLite or PostgreSQL, brings its schema up to date, and hands out transactions."""

import functools
import logging
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from filelock import FileLock, Timeout
from sqlalchemy.dialects import postgresql, sqlite

from motorway.errors import InputError
from service.store.postgresql import described, postgresql_engine, with_hosts_in_query
from service.store.tables import metadata

logger = logging.getLogger(__name__)

FILE_NAME = "rampctl.sqlite"
MIGRATION_LOCK = 0x72616D70  # any number that all replicas share
TIMEOUT_S = 10


class StorageError(RuntimeError):
    """The database cannot be read or written just now. The message says why."""


class Database:
    """`is_durable` is False for a scratch file, whose writes need not wait for the disk."""

    def __init__(self, url: str, is_durable: bool = True) -> None:
        parsed, self.is_durable = _parsed(url), is_durable
        self.url = url  # for another process to open. It may hold a password
        self.is_shared = parsed.get_backend_name() == "postgresql"
        self._path = None if self.is_shared else Path(str(parsed.database))
        self.name = str(self._path or described(parsed))
        self._inode: int | None = None
        self._claim: FileLock | None = None
        # SQLite has one writer, and its own wait for the turn sleeps in coarse steps.
        self._turn: AbstractContextManager[Any] = (
            nullcontext() if self.is_shared else threading.Lock()
        )
        try:
            self._engine = (
                postgresql_engine(parsed, TIMEOUT_S) if self.is_shared else self._sqlite(parsed)
            )
            self._migrate()
            self._inode = self._path.stat().st_ino if self._path else None
        except (StorageError, OSError, sa.exc.ArgumentError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            cure = "Check --database" if self.is_shared else "Restore it, or give another --data"
            raise InputError(f"{self.name}: cannot open the database: {cause}. {cure}.") from None

    @classmethod
    def in_folder(cls, folder: Path, is_durable: bool = True) -> "Database":
        url = sa.URL.create("sqlite", database=str(folder.absolute() / FILE_NAME))
        return cls(url.render_as_string(), is_durable)

    def claim(self) -> None:
        """Keeps a second service off a SQLite file, for as long as this process lives."""
        if self._path:
            self._claim = FileLock(f"{self._path}.lock", thread_local=False)
            try:
                self._claim.acquire(timeout=1)
            except Timeout:
                raise InputError(
                    f"{self.name}: another service is using it. Stop that one, or give another "
                    "--data. Replicas need PostgreSQL."
                ) from None

    def beside(self, suffix: str) -> Path | None:
        """A file that outlasts damage to a SQLite file."""
        return Path(f"{self._path}.{suffix}") if self._path else None

    def close(self) -> None:
        self._engine.dispose()
        if self._claim:
            self._claim.release()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        self._check_file()
        try:
            with self._engine.connect() as connection:
                yield connection
        except (sa.exc.SQLAlchemyError, sqlite3.Error) as error:
            cause = str(getattr(error, "orig", None) or error)
            raise StorageError(cause.strip().splitlines()[0].rstrip(".")) from error

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        with self._turn, self.reading() as connection, connection.begin():
            if not self.is_shared:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def adding(self, table: sa.Table) -> sa.Insert:
        """An insert that leaves a row with the same key as it is."""
        return _insert(table, self.is_shared, replaces=False)

    def replacing(self, table: sa.Table) -> sa.Insert:
        return _insert(table, self.is_shared, replaces=True)

    def own_address(self) -> str:
        """This machine's, as PostgreSQL sees it."""
        with self.reading() as connection:
            return connection.scalar(sa.text("SELECT host(inet_client_addr())")) or "127.0.0.1"

    def _check_file(self) -> None:
        """SQLite would go on writing to a file that has been deleted."""
        if self._path and self._inode is not None:
            try:
                is_same = self._path.stat().st_ino == self._inode
            except OSError:
                is_same = False
            if not is_same:
                raise StorageError("the database file is gone, or has been replaced")

    def _sqlite(self, url: sa.URL) -> sa.Engine:
        (path := Path(str(url.database))).parent.mkdir(parents=True, exist_ok=True)
        if path.is_file() and not path.stat().st_size:  # SQLite would take it for a new one
            logger.error(
                "The database file is empty, so all orders, records and API keys in it are lost. "
                "Restore a backup if you have one",
                extra={"file": self.name},
            )
        engine = sa.create_engine(url, connect_args={"timeout": TIMEOUT_S, "isolation_level": None})

        @sa.event.listens_for(engine, "connect")
        def configure(connection: sqlite3.Connection, _: object) -> None:
            connection.text_factory = lambda it: it.decode(errors="replace")  # it may be damaged
            connection.execute("PRAGMA page_size = 16384")  # checkpoints are large
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA wal_autocheckpoint = 256")
            connection.execute(f"PRAGMA synchronous = {'FULL' if self.is_durable else 'OFF'}")
            # On macOS a plain fsync leaves the data in the drive's cache.
            connection.execute(f"PRAGMA fullfsync = {int(self.is_durable)}")

        return engine

    def _migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", "service.store:migrations")
        scripts = ScriptDirectory.from_config(config)
        with self.reading() as connection:
            context = MigrationContext.configure(connection)
            is_numbered = str(context.get_current_revision()).isdigit()
            has_our_tables = not is_numbered and not compare_metadata(context, metadata)
            found = context.get_current_revision()  # another replica may just have made them
        if has_our_tables and not str(found).isdigit():
            logger.warning("The schema's version was damaged, and is stored again")
            with self.writing() as connection:
                config.attributes["connection"] = connection
                command.stamp(config, "head", purge=True)
            return
        if found not in (None, *(it.revision for it in scripts.walk_revisions())):
            raise InputError(
                f"{self.name}: its schema, version {found}, is from a later release or another "
                "program. Upgrade rampctl, or restore a backup."
            )
        if found != scripts.get_current_head():
            with self.writing() as connection:
                if self.is_shared:
                    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(MIGRATION_LOCK)))
                config.attributes["connection"] = connection
                command.upgrade(config, "head")


@functools.cache  # building it takes longer than running it
def _insert(table: sa.Table, is_shared: bool, replaces: bool) -> sa.Insert:
    insert = postgresql.insert(table) if is_shared else sqlite.insert(table)
    if not replaces:
        return insert.on_conflict_do_nothing()
    newer = {
        column.name: insert.excluded[column.name] for column in table.c if not column.primary_key
    }
    return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=newer)


def _parsed(url: str) -> sa.URL:
    try:
        parsed = sa.make_url(with_hosts_in_query(url.replace("postgres://", "postgresql://", 1)))
    except (sa.exc.ArgumentError, ValueError):
        parsed = sa.URL.create("unknown")
    is_file = parsed.get_backend_name() == "sqlite" and parsed.database not in (
        None,
        "",
        ":memory:",
    )
    if not is_file and parsed.get_backend_name() != "postgresql":
        raise InputError(
            "--database: write a URL like postgresql://user:password@host/name. "
            "For SQLite, give --data instead."
        )
    return parsed
