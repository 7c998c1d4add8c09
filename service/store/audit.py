"""The audit trail: who did what. Nothing deletes from it."""

import json
import logging
import uuid
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from service.store.database import Database
from service.store.tables import audit

logger = logging.getLogger(__name__)

Row = dict[str, Any]


def audit_row(network: str | None, who: str, action: str, details: Mapping[str, object]) -> Row:
    """It is logged too, in case the database is away."""
    logger.info(action, extra={"network": network, "who": who, "details": details})
    return {
        "id": uuid.uuid4().hex,
        "at": datetime.now(UTC),
        "network": network,
        "who": who,
        "action": action,
        "details": json.dumps(details),
    }


def audit_trail(
    database: Database, network: str | None, before: datetime | None, limit: int
) -> list[Row]:
    """The latest first."""
    query = sa.select(audit).order_by(audit.c.at.desc()).limit(limit)
    if network is not None:
        query = query.where(audit.c.network == network)
    if before is not None:
        query = query.where(audit.c.at < before)
    with database.reading() as connection:
        rows = connection.execute(query).mappings().all()
    return [{**row, "details": details_of(row["details"])} for row in rows]


def details_of(text: str) -> Row:
    try:
        return dict(json.loads(text))
    except (TypeError, ValueError):
        return {"damaged": str(text)}
