"""The road and its traffic, as the control loop sees them."""

from fastapi import HTTPException, Request

from control_loop.messages import messages_for
from service.http import views
from service.http.forwarding import UNREACHABLE
from service.http.peers import MEANT_FOR
from service.http.routes.common import AnyRunner, Registry, Runner, found, router
from service.networks.errors import StandbyError
from service.networks.status import network_status
from service.schemas import traffic
from service.schemas.health import StatusOut
from service.schemas.rates import MessagesOut

NO_MESSAGES = "Messages to vehicles are off. Put `vehicle_messages: true` in the network file."

routes = router("Traffic")


@routes.get("/status")
async def get_status(runner: AnyRunner, registry: Registry, request: Request) -> StatusOut:
    """The level of control, the feed's age, and any problems."""
    if not (runner.in_control or UNREACHABLE in request.scope):
        raise StandbyError(runner.name)
    status = network_status(registry, runner)
    status.in_control &= MEANT_FOR not in request.headers  # of the replica that was asked
    return status


@routes.get("/road")
async def get_road(runner: Runner) -> traffic.RoadOut:
    """Segments, origins and exits, for drawing."""
    return await runner.run(lambda: views.layout(runner.loop.road))


@routes.get("/state")
async def get_state(runner: Runner) -> traffic.StateOut:
    """The filter's estimate of the road."""
    return found(await runner.run(lambda: views.state(runner.loop)))


@routes.get("/forecast")
async def get_forecast(runner: Runner) -> traffic.ForecastOut:
    """Demands and exit shares over the planning horizon."""
    return found(await runner.run(lambda: views.forecast(runner.loop)))


@routes.get("/plan")
async def get_plan(runner: Runner) -> traffic.PlanOut:
    """The optimiser's plan in force."""
    absent = "There is no valid plan: none is solved yet, or the strategy uses none."
    return found(await runner.run(lambda: views.plan(runner.loop)), absent)


@routes.get("/speeds")
async def get_speeds(runner: Runner) -> traffic.SpeedsOut:
    """Each segment's speed over the past hour and the next half hour."""
    return await runner.run(
        lambda: views.speeds(runner.loop, runner.checkpointed.speeds, runner.checkpointed.outlook)
    )


@routes.get("/travel-times")
async def get_travel_times(runner: Runner) -> traffic.TravelTimesOut:
    """On each route of the network file: now, and for a driver who sets off now."""
    return await runner.run(
        lambda: views.travel_times(runner.loop, runner.checkpointed.outlook, runner.is_stale)
    )


@routes.get("/messages")
async def get_messages(runner: Runner) -> MessagesOut:
    """Advice for vehicles: the meters' coming greens, speeds at which to merge, and the signs."""

    def messages() -> MessagesOut:
        if not runner.loop.road.network.vehicle_messages:
            raise HTTPException(404, NO_MESSAGES)
        return MessagesOut.model_validate(messages_for(runner.loop, found(runner.decision_now())))

    return await runner.run(messages)
