"""For probes and for Prometheus."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from service.http.metrics_page import exposition
from service.http.problem_details import documented
from service.http.routes.common import KEY, Registry
from service.networks import status
from service.schemas.health import ReadyOut

routes = APIRouter(tags=["Monitoring"], responses=documented(403))


@routes.get("/healthz")
async def get_health() -> dict[str, str]:
    """Answers while the service is up."""
    return {"status": "ok"}


@routes.get("/readyz", responses={503: {"model": ReadyOut, "description": "It is not ready"}})
async def get_readiness(registry: Registry, request: Request, response: Response) -> ReadyOut:
    """Whether to send requests here, and which level of control is in force."""
    readiness = status.readiness(registry, with_networks=request.state.caller is not None)
    response.status_code = 200 if readiness.ready else 503
    return readiness


@routes.get(
    "/metrics",
    dependencies=[KEY],
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}}, **documented(401, 429)},
)
def get_metrics(registry: Registry) -> Response:
    """In Prometheus's text format."""
    return Response(exposition(registry), media_type=CONTENT_TYPE_LATEST)
