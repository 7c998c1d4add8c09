"""What routes ask for by their parameters."""

from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Depends, HTTPException, Path, Request, Security
from fastapi.security import HTTPBearer

from service.centre import Centre
from service.controller import Controller
from service.operations import Operator
from service.problems import documented

T = TypeVar("T")

NO_BATCH_YET = "There are no measurements yet. Post a batch first."
# For the API's description. The guard does the checking, before any body is read.
KEY = Security(HTTPBearer(auto_error=False, description="From `rampctl keys add`."))
NetworkName = Annotated[str, Path(examples=["ring"])]


async def _centre(request: Request) -> Centre:
    return request.app.state.centre


TheCentre = Annotated[Centre, Depends(_centre)]


async def _controller(name: NetworkName, centre: TheCentre) -> Controller:
    return centre.controller(name)


Named = Annotated[Controller, Depends(_controller)]


async def _operator(controller: Named, request: Request) -> Operator:
    return Operator(controller, request.state.caller.name)


Operating = Annotated[Operator, Depends(_operator)]


def router(tag: str, prefix: str = "/v1/networks/{name}") -> APIRouter:
    errors = documented(400, 401, 403, 404, 413, 422, 429, 503)
    return APIRouter(prefix=prefix, tags=[tag], dependencies=[KEY], responses=errors)


def raw_body(*media_types: str) -> dict[str, Any]:
    """Describes a body that the route reads itself."""
    content = {it: {"schema": {"type": "string", "format": "binary"}} for it in media_types}
    return {"requestBody": {"required": True, "content": content}}


def found(value: T | None, absent: str = NO_BATCH_YET) -> T:
    if value is None:
        raise HTTPException(404, absent)
    return value
