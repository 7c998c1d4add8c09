"""API keys. Each is 256 random bits, so a plain SHA-256 is enough to keep it unreadable."""

import hashlib
import re
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum

import sqlalchemy as sa

from motorway.errors import InputError, suggestion
from service.store.audit import Row, audit_row
from service.store.database import Database
from service.store.tables import api_keys, audit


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
        self.refresh()

    def refresh(self) -> None:
        rows = self.all()
        # Revoking the last key must not open the service.
        self.are_required |= bool(rows)
        self._callers = {
            it["sha256"]: Caller(it["name"], Role(it["role"]))
            for it in rows
            if not it["revoked_at"]
        }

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
        if any(it["name"] == name for it in self.all()):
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
        return key

    def revoke(self, name: str, who: str) -> None:
        if name not in (valid := [it["name"] for it in self.all() if not it["revoked_at"]]):
            raise InputError(f"there is no valid key named '{name}'. {suggestion(name, valid)}")
        revocation = api_keys.update().where(api_keys.c.name == name)
        with self._database.writing() as connection:
            connection.execute(revocation.values(revoked_at=datetime.now(UTC)))
            connection.execute(audit.insert(), audit_row(None, who, "key revoked", {"name": name}))


def _hashed(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()
