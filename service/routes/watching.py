"""The road and its traffic, as the controller sees them."""

from service import status, views
from service.routes.common import Named, TheCentre, found, router
from service.schemas import traffic
from service.schemas.health import StatusOut

routes = router("Traffic")


@routes.get("/status")
async def get_status(controller: Named, centre: TheCentre) -> StatusOut:
    """The level of control, the feed's age, and any problems."""
    return status.status(centre, controller)


@routes.get("/road")
async def get_road(controller: Named) -> traffic.RoadOut:
    """Segments, origins and exits, for drawing."""
    return await controller.run(lambda: views.layout(controller.loop.road))


@routes.get("/state")
async def get_state(controller: Named) -> traffic.StateOut:
    """The filter's estimate of the road."""
    return found(await controller.run(lambda: views.state(controller.loop)))


@routes.get("/forecast")
async def get_forecast(controller: Named) -> traffic.ForecastOut:
    """Demands and exit shares over the planning horizon."""
    return found(await controller.run(lambda: views.forecast(controller.loop)))


@routes.get("/plan")
async def get_plan(controller: Named) -> traffic.PlanOut:
    """The optimiser's plan in force."""
    absent = "There is no valid plan: none is solved yet, or the strategy uses none."
    return found(await controller.run(lambda: views.plan(controller.loop)), absent)


@routes.get("/speeds")
async def get_speeds(controller: Named) -> traffic.SpeedsOut:
    """Each segment's speed over the past hour and the next half hour."""
    return await controller.run(lambda: views.speeds(controller.loop, controller.engine.speeds))
