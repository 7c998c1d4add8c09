"""What routes ask for by their parameters."""

from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Depends, HTTPException, Path, Request, Security
from fastapi.security import HTTPBearer

from service.http.file_readers import FileReaders
from service.http.json_bodies import JsonRoute
from service.http.problem_details import documented
from service.networks.errors import StandbyError
from service.networks.operator_actions import OperatorActions
from service.networks.registry import NetworkRegistry
from service.networks.runner import NetworkRunner

T = TypeVar("T")

NO_BATCH_YET = "There are no measurements yet. Post a batch first."
# For the API's description. The guard does the checking, before any body is read.
KEY = Security(HTTPBearer(auto_error=False, description="From `rampctl keys add`."))
NetworkName = Annotated[str, Path(examples=["ring"])]


async def _registry(request: Request) -> NetworkRegistry:
    return request.app.state.registry


Registry = Annotated[NetworkRegistry, Depends(_registry)]


async def _readers(request: Request) -> FileReaders:
    return request.app.state.readers


Readers = Annotated[FileReaders, Depends(_readers)]


async def _known(name: NetworkName, request: Request) -> NetworkRunner:
    return request.app.state.registry.runner(name)


async def _controlled(name: NetworkName, request: Request) -> NetworkRunner:
    if not (runner := await _known(name, request)).in_control:
        raise StandbyError(name)
    return runner


AnyRunner = Annotated[NetworkRunner, Depends(_known)]
Runner = Annotated[NetworkRunner, Depends(_controlled)]


async def _operator(runner: Runner, registry: Registry, request: Request) -> OperatorActions:
    registry.sharing.tenure.require(runner.name)  # or the order might never reach the road
    return OperatorActions(runner, request.state.caller.name)


Operator = Annotated[OperatorActions, Depends(_operator)]


def router(tag: str, prefix: str = "/v1/networks/{name}") -> APIRouter:
    errors = documented(400, 401, 403, 404, 413, 422, 429, 503)
    return APIRouter(
        prefix=prefix, tags=[tag], dependencies=[KEY], responses=errors, route_class=JsonRoute
    )


def raw_body(*media_types: str) -> dict[str, Any]:
    """Describes a body that the route reads itself."""
    content = {it: {"schema": {"type": "string", "format": "binary"}} for it in media_types}
    return {"requestBody": {"required": True, "content": content}}


def found(value: T | None, absent: str = NO_BATCH_YET) -> T:
    if value is None:
        raise HTTPException(404, absent)
    return value
