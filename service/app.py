"""Puts the routes, the console and the guard together."""

from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import RedirectResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

from service.centre import Centre
from service.guard import Guard
from service.problems import answer_errors_as_problems
from service.routes import feeding, monitoring, networks, operating, records, watching
from service.throttle import Throttle

CONSOLE = Path(__file__).parent / "console"


def create_app(centre: Centre) -> FastAPI:
    app = FastAPIOffline(
        title="rampctl",
        summary="Coordinated ramp metering: detector measurements in, metering rates out.",
        version=version("rampctl"),
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.centre, app.state.throttle = centre, Throttle(centre.options.requests_per_s)
    app.add_middleware(Guard, centre, app.state.throttle)
    answer_errors_as_problems(app)
    for module in (feeding, watching, operating, networks, records, monitoring):
        app.include_router(module.routes)
    app.mount("/console", StaticFiles(directory=CONSOLE, html=True))

    @app.get("/", include_in_schema=False)
    async def home() -> RedirectResponse:
        return RedirectResponse("console/")

    return app
