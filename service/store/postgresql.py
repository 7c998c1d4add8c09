"""Connects to PostgreSQL, with the settings that "stored" and a takeover rest on."""

import logging
import re
from typing import Any
from urllib.parse import unquote, urlencode

import sqlalchemy as sa

from motorway.errors import missing_extra

logger = logging.getLogger(__name__)

HOST_LIST = re.compile(r"(\w[\w+]*://(?:[^/?]*@)?)([^@/?]*,[^@/?]*)(/[^?]*)?(?:\?(.*))?")
HOST = re.compile(r"\[?(.*?)\]?(?::(\d+))?")
# Made in each session, since a URL's options replace ours, and the server's file may be reloaded.
# A frozen replica must not keep the locks that its successor needs; a URL may choose for how long.
SESSION_SETTINGS = """
    SELECT set_config(name, %s, false) FROM pg_settings
    WHERE name IN ('lock_timeout', 'idle_in_transaction_session_timeout')
        AND (source <> 'client' OR setting = '0')
    UNION ALL
    SELECT set_config(name, replace(setting, 'off', 'on'), false) FROM pg_settings
    WHERE name = 'synchronous_commit'
"""


def with_hosts_in_query(url: str) -> str:
    """SQLAlchemy reads PostgreSQL's `//one:5432,other:5432/` only as parameters."""
    if not (found := HOST_LIST.fullmatch(url)):
        return url
    start, listed, path, query = found.groups("")
    places = [host.groups("5432") for host in map(HOST.fullmatch, listed.split(",")) if host]
    hosts, ports = (unquote(",".join(it)) for it in zip(*places, strict=True))
    return f"{start}{path or '/'}?{urlencode({'host': hosts, 'port': ports})}&{query}"


def described(url: sa.URL) -> str:
    """Without a password, which may also be among the parameters."""
    hosts = ",".join(url.normalized_query.get("host", ()))
    return url.set(host=url.host or hosts, query={}).render_as_string(hide_password=True)


def postgresql_engine(url: sa.URL, timeout_s: int) -> sa.Engine:
    defaults = {
        "connect_timeout": 3,
        "tcp_user_timeout": timeout_s * 1000,
        "keepalives_idle": timeout_s,
    }
    has_several_hosts = "," in ",".join(url.normalized_query.get("host", ()))
    primary_only = {"target_session_attrs": "read-write"} if has_several_hosts else {}
    arguments = {key: it for key, it in (defaults | primary_only).items() if key not in url.query}
    try:
        engine = sa.create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args=arguments | {"client_encoding": "utf8"},  # or SQL_ASCII gives bytes
            # A wait for a lock must end with a view of what its holder has written.
            isolation_level="READ COMMITTED",
            pool_pre_ping=True,
            pool_timeout=timeout_s,
        )
    except ImportError:
        raise missing_extra("--database", "postgresql") from None

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.execute(SESSION_SETTINGS, [f"{timeout_s}s"])
        connection.commit()

    @sa.event.listens_for(engine, "connect", once=True)
    def check(connection: Any, _: object) -> None:
        if connection.execute("SHOW fsync").fetchone() == ("off",):  # no session can change it
            logger.warning("PostgreSQL has fsync off, so a power cut may lose what is stored")
        connection.commit()

    return engine
