"""The incidents that were suspected in a replay."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from motorway.layout.road import Road
from motorway.physics.incidents import FoundIncident


class IncidentLog:
    def __init__(self, road: Road) -> None:
        self._road = road
        self._rows: dict[int, dict[str, Any]] = {}

    def add(self, standing: Iterable[FoundIncident], time: datetime) -> None:
        zone = self._road.network.zone
        for it in standing:
            link, at_km = self._road.place_of(it.incident.segment)
            worst = self._rows.get(it.id, {}).get("severity", 0)
            self._rows[it.id] = {
                "after": it.after,
                "before": it.before,
                "link": link,
                "at_km": at_km,
                "first": it.since.astimezone(zone).isoformat(),
                "last": time.astimezone(zone).isoformat(),
                "severity": max(it.incident.severity, worst),
            }

    def rows(self) -> list[dict[str, Any]]:
        return list(self._rows.values())
