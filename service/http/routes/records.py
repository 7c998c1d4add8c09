"""What has been stored. Every replica answers these itself."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Annotated, Any

from fastapi import Path, Query
from fastapi.responses import StreamingResponse
from pydantic import AwareDatetime

from motorway.errors import UnknownNameError, suggestion
from service.http import views
from service.http.routes.common import AnyRunner, Registry, router
from service.networks.runner import NetworkRunner
from service.schemas.orders import AuditOut
from service.schemas.traffic import RampIntervalOut
from service.store import export
from service.store.audit import audit_trail
from service.store.export import ramp_history
from service.store.records import StoredBatch

Start = Annotated[AwareDatetime | None, Query(description="Intervals that end after this.")]
End = Annotated[AwareDatetime | None, Query(description="Intervals that end by this.")]
CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}

routes = router("Records", prefix="/v1")


@routes.get("/networks/{name}/recording.csv", response_class=StreamingResponse, responses=CSV)
def get_recording(runner: AnyRunner, start: Start = None, end: End = None) -> StreamingResponse:
    """The stored measurements, as a recording that replays."""
    rows = export.recording_csv(_stored(runner, start, end), runner.setup().road_network())
    return StreamingResponse(rows, media_type="text/csv")


@routes.get("/networks/{name}/rates.csv", response_class=StreamingResponse, responses=CSV)
def get_past_rates(runner: AnyRunner, start: Start = None, end: End = None) -> StreamingResponse:
    """The stored decisions, with a row per ramp and interval."""
    rows = export.rates_csv(_stored(runner, start, end))
    return StreamingResponse(rows, media_type="text/csv")


@routes.get("/networks/{name}/history/{ramp:path}")
def get_ramp_history(
    runner: AnyRunner,
    ramp: Annotated[str, Path(examples=["A8"])],
    hours: Annotated[float, Query(gt=0, le=24, description="Before the last batch.")] = 3,
    start: Start = None,
) -> list[RampIntervalOut]:
    """A metered ramp's rate, flow, queue and reason in each interval."""
    if ramp not in (meters := views.network(runner.setup()).meters):
        raise UnknownNameError(f"There is no meter '{ramp}'. {suggestion(ramp, meters)}")
    return list(ramp_history(runner.store.records, ramp, hours, start))


@routes.get("/audit")
def get_audit(
    registry: Registry,
    network: Annotated[str | None, Query(pattern=r"^[^\x00]*$", max_length=100)] = None,
    before: AwareDatetime | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> list[AuditOut]:
    """Who did what, the latest first."""
    return [AuditOut(**it) for it in audit_trail(registry.database, network, before, limit)]


def _stored(runner: NetworkRunner, start: Start, end: End) -> Iterator[StoredBatch]:
    stored = runner.store.records.between(start, end)
    # Read at once, so that a lost database gives an error and not an empty file.
    return chain(list(islice(stored, 1)), stored)
