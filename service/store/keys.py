"""API keys. Each is 256 random bits, so a plain SHA-256 is enough to keep it unreadable."""

import hashlib
import logging
import re
import secrets
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum

import sqlalchemy as sa

from motorway.errors import InputError, suggestion
from service.store.audit import Row, audit_row, details_of
from service.store.database import Database
from service.store.tables import api_keys, audit

logger = logging.getLogger(__name__)


class Role(StrEnum):
    """Each may also do what those before it may."""

    READ = "read"
    FEED = "feed"
    OPERATE = "operate"

    def covers(self, needed: "Role") -> bool:
        return list(Role).index(self) >= list(Role).index(needed)


@dataclass(frozen=True)
class Caller:
    name: str
    role: Role


class Keys:
    """Callers are looked up in memory, so keys also work while the database is away."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._callers: dict[str, Caller] = {}
        self.are_required = False
        self._marker, self._problem = database.beside("keys"), ""
        # The audit trail and the marker file show that there were keys, even if those are lost.
        self._expected, self._revoked = self._audited("key added"), self._audited("key revoked")
        self._had_keys = bool(self._expected or (self._marker and self._marker.exists()))
        self.refresh()

    def refresh(self) -> None:
        rows = self.all()
        intact = [row for row in rows if _is_intact(row)]
        self._callers = {
            row["sha256"]: Caller(row["name"], Role(row["role"]))
            for row in intact
            if not row["revoked_at"]
        }
        if rows and not self.are_required:
            self._mark()
        # Revoking or losing the last key must not open the service.
        self.are_required |= bool(rows) or self._had_keys
        self._expected = self._expected | {str(it["name"]) for it in rows}
        lost = self._expected - self._revoked - {it["name"] for it in intact}
        self._tell_of_loss(lost, has_any=bool(rows))

    def caller(self, key: str) -> Caller | None:
        return self._callers.get(_hashed(key))

    def all(self) -> list[Row]:
        with self._database.reading() as connection:
            rows = connection.execute(sa.select(api_keys).order_by(api_keys.c.name)).mappings()
            return [dict(it) for it in rows]

    def add(self, name: str, role: Role, who: str) -> str:
        if not re.fullmatch(r"\w[\w .@-]{0,63}", name):
            raise InputError(
                f"{name!r} cannot name a key. Use up to 64 letters, digits, spaces and . @ - _"
            )
        if name in self._expected or any(it["name"] == name for it in self.all()):
            raise InputError(
                f"there is, or was, a key named '{name}'. The audit trail goes by names, so "
                "choose another."
            )
        key = f"rampctl_{secrets.token_urlsafe(32)}"
        row = {"name": name, "role": role, "sha256": _hashed(key), "created_at": datetime.now(UTC)}
        with self._database.writing() as connection:
            connection.execute(api_keys.insert(), row)
            details = {"name": name, "role": role}
            connection.execute(audit.insert(), audit_row(None, who, "key added", details))
        self._mark()
        return key

    def revoke(self, name: str, who: str) -> None:
        """A lost key can be revoked too, which ends the errors about it in the log."""
        revoked = self._revoked | {row["name"] for row in self.all() if row["revoked_at"]}
        self.refresh()
        if name not in (valid := sorted(self._expected - revoked)):
            raise InputError(f"there is no valid key named '{name}'. {suggestion(name, valid)}")
        revocation = api_keys.update().where(api_keys.c.name == name)
        with self._database.writing() as connection:
            connection.execute(revocation.values(revoked_at=datetime.now(UTC)))
            connection.execute(audit.insert(), audit_row(None, who, "key revoked", {"name": name}))

    def _audited(self, action: str) -> set[str]:
        query = sa.select(audit.c.details).where(audit.c.action == action)
        with self._database.reading() as connection:
            entries = [details_of(it) for it in connection.scalars(query)]
        return {str(entry["name"]) for entry in entries if "name" in entry}

    def _mark(self) -> None:
        if self._marker:
            with suppress(OSError):  # then only the audit trail can tell
                self._marker.touch()

    def _tell_of_loss(self, names: set[str], has_any: bool) -> None:
        problem, cure = "", "Restore a backup, or make new ones with `rampctl keys add`"
        if names:
            listed = ", ".join(sorted(names))
            problem = f"These API keys are lost or damaged: {listed}. {cure} and revoke these"
        elif self.are_required and not has_any:
            problem = f"The database has lost its API keys, so every caller is refused. {cure}"
            if not self._expected:
                problem += f". To do without keys, delete {self._marker} and restart"
        if problem and problem != self._problem:
            logger.error(problem)
        self._problem = problem


def _is_intact(row: Row) -> bool:
    has_hash = re.fullmatch("[0-9a-f]{64}", str(row["sha256"]))
    return bool(has_hash and row["role"] in list(Role) and isinstance(row["name"], str))


def _hashed(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()
