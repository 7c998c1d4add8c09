"""From the audit trail: when incidents, overrides and failed detectors stood, by the wall clock."""

import json
import math
from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from service.store.database import Database
from service.store.tables import audit

Kind = Literal["incident", "suspicion", "ramp", "sign", "detector"]

OPENING = (
    *("incident reported", "incident confirmed", "alarm raised"),
    *("meter overridden", "sign overridden", "detector failed"),
)
CLOSING = (
    *("incident cleared", "alarm cleared", "override released", "sign released"),
    *("detector restored", "order expired", "order dropped"),
)
DISMISSED = "alarm dismissed"


@dataclass
class Span:
    kind: Kind
    place: str  # a link, a ramp, a sign or a detector
    start_s: float  # since 1970
    end_s: float = math.inf


def past_orders(database: Database, network: str) -> list[Span]:
    """A suspected incident counts too, unless an operator dismissed it."""
    query = sa.select(audit.c.at, audit.c.action, audit.c.details).order_by(audit.c.at)
    query = query.where(
        audit.c.network == network, audit.c.action.in_((*OPENING, *CLOSING, DISMISSED))
    )
    spans: list[Span] = []
    latest: dict[tuple[Kind, object], Span] = {}
    with database.reading() as connection:
        for at, action, text in connection.execute(query):
            if (subject := _subject(details := json.loads(text))) is None:
                continue
            last = latest.get(subject)
            if action in OPENING and (last is None or last.end_s < math.inf):
                place = details.get("link") or subject[1]
                spans.append(Span(subject[0], str(place), at.timestamp()))
                latest[subject] = spans[-1]
            elif last and action not in OPENING:
                last.end_s = min(
                    last.end_s, last.start_s if action == DISMISSED else at.timestamp()
                )
    return [it for it in spans if it.start_s < it.end_s]


def _subject(details: dict[str, Any]) -> tuple[Kind, object] | None:
    if "kind" in details:  # an alarm
        return ("suspicion", details["id"]) if details["kind"] == "incident" else None
    kinds: tuple[Kind, ...] = "ramp", "sign", "detector"
    named = ((it, details[it]) for it in kinds if it in details)
    return next(named, ("incident", details.get("id")))
