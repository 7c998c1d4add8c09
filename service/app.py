"""The routes."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Annotated, TypeVar

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request
from fastapi.responses import RedirectResponse

from motorway.errors import suggestion
from service import schemas
from service.controller import Controller
from service.problems import answer_errors_as_problems, documented

T = TypeVar("T")

NO_BATCH_YET = "There are no measurements yet. Post a batch first."


async def _controller(name: str, request: Request) -> Controller:
    controllers: dict[str, Controller] = request.app.state.controllers
    if name not in controllers:
        raise HTTPException(404, f"There is no network '{name}'. {suggestion(name, controllers)}")
    return controllers[name]


Named = Annotated[Controller, Depends(_controller)]
network = APIRouter(prefix="/v1/networks/{name}", responses=documented(404, 422))


@network.post("/measurements", responses=documented(409))
def post_measurements(measurements: schemas.MeasurementsIn, controller: Named) -> schemas.RatesOut:
    """Takes one interval's readings, and returns a rate for every metered ramp.

    A bad value is set aside and reported in `warnings`. Sending the last batch again returns the
    same answer; an earlier one is refused with 409.
    """
    return controller.step(measurements)


@network.get("/rates")
def get_rates(controller: Named) -> schemas.RatesOut:
    """The latest answer."""
    return _found(controller.latest, NO_BATCH_YET)


@network.get("/state")
def get_state(controller: Named) -> schemas.StateOut:
    """The filter's estimate of the road."""
    return _found(controller.state(), NO_BATCH_YET)


@network.get("/forecast")
def get_forecast(controller: Named) -> schemas.ForecastOut:
    """Demands and exit shares over the planning horizon."""
    return _found(controller.forecast(), NO_BATCH_YET)


@network.get("/plan")
def get_plan(controller: Named) -> schemas.PlanOut:
    """The optimiser's plan in force."""
    absent = "There is no valid plan: none is solved yet, or the strategy uses none."
    return _found(controller.plan(), absent)


def _found(value: T | None, absent: str) -> T:
    if value is None:
        raise HTTPException(404, absent)
    return value


def create_app(controllers: Sequence[Controller]) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        for controller in controllers:
            controller.start()
        try:
            yield
        finally:
            for controller in controllers:
                controller.close()

    app = FastAPI(
        title="rampctl",
        summary="Coordinated ramp metering: detector measurements in, metering rates out.",
        version=version("rampctl"),
        lifespan=lifespan,
        redoc_url=None,
    )
    app.state.controllers = {it.road.network.name: it for it in controllers}
    answer_errors_as_problems(app)

    @app.get("/", include_in_schema=False)
    async def home() -> RedirectResponse:
        return RedirectResponse("docs")

    @app.get("/healthz")
    async def get_health() -> dict[str, str]:
        """Answers while the service is up."""
        return {"status": "ok"}

    @app.get("/v1/networks")
    async def get_networks() -> list[schemas.NetworkOut]:
        """The networks under control."""
        return [controller.describe() for controller in controllers]

    app.include_router(network)
    return app
