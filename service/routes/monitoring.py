"""For probes and for Prometheus."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from service import metrics, status
from service.problems import documented
from service.routes.common import KEY, TheCentre
from service.schemas.health import ReadyOut

routes = APIRouter(tags=["Monitoring"], responses=documented(403))


@routes.get("/healthz")
async def get_health() -> dict[str, str]:
    """Answers while the service is up."""
    return {"status": "ok"}


@routes.get("/readyz", responses={503: {"model": ReadyOut, "description": "It stands by"}})
async def get_readiness(centre: TheCentre, request: Request, response: Response) -> ReadyOut:
    """Whether to send requests here, and which level of control is in force."""
    readiness = status.readiness(centre, with_networks=request.state.caller is not None)
    response.status_code = 200 if readiness.ready else 503
    return readiness


@routes.get(
    "/metrics",
    dependencies=[KEY],
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}}, **documented(401, 429)},
)
def get_metrics(centre: TheCentre) -> Response:
    """In Prometheus's text format."""
    snapshots = [
        (
            status.status(centre, it),
            it.decision_now() if it.in_control else None,
            len({fault.detector for fault in it.loop.estimator.health.faults}),
        )
        for it in centre.controllers.values()
    ]
    return Response(metrics.exposition(snapshots), media_type=CONTENT_TYPE_LATEST)
