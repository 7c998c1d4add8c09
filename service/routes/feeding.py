"""Measurements in, rates out."""

from fastapi import Request
from starlette.datastructures import UploadFile

from motorway.errors import InputError
from recordings.feed import Upload
from service import feeds
from service.problems import documented
from service.routes.common import Named, Operating, found, raw_body, router
from service.schemas.feed import MeasurementsIn
from service.schemas.orders import Receipt
from service.schemas.rates import RatesOut

routes = router("Feed")


@routes.post("/measurements", responses=documented(409))
async def post_measurements(
    measurements: MeasurementsIn, controller: Named, request: Request
) -> RatesOut:
    """Takes one interval's readings, and returns a rate for every metered ramp.

    A bad value is set aside and reported in `warnings`. Sending a batch again returns the same
    answer. A new one that is older than the last is refused with 409.
    """
    answer, is_new = await controller.run(
        lambda: controller.step(measurements.batch(), measurements.key_warnings())
    )
    if is_new:
        request.app.state.throttle.credit_batch(request.state.account)
    return answer


@routes.get("/rates")
async def get_rates(controller: Named) -> RatesOut:
    """The rates in force: the latest answer with any later override, or fallback rates."""
    return found(await controller.run(controller.rates))


@routes.post(
    "/feed",
    responses=documented(409),
    openapi_extra=raw_body("application/octet-stream", "application/xml", "text/csv"),
)
async def post_feed(controller: Named, request: Request) -> RatesOut:
    """Takes any format of recording, plain or gzipped, and answers its last interval.

    Send one file as the body, or several as multipart/form-data.
    """
    answer, is_new = await feeds.take_feed(controller, await _uploads(request))
    if is_new:
        request.app.state.throttle.credit_batch(request.state.account)
    return answer


@routes.put("/feed/site-table", openapi_extra=raw_body("application/xml"))
async def put_site_table(operator: Operating, request: Request) -> Receipt:
    """Keeps what a DATEX II v2 site table says of this network's detectors."""
    return await feeds.set_site_table(operator, await request.body())


@routes.put("/feed/map", openapi_extra=raw_body("application/yaml"))
async def put_map(operator: Operating, request: Request) -> Receipt:
    """Keeps a map file, for tables with other columns. It replaces `--map`."""
    return await feeds.set_column_map(operator, await request.body())


async def _uploads(request: Request) -> list[Upload]:
    if not request.headers.get("content-type", "").startswith("multipart/form-data"):
        return [("body", await request.body())]
    async with request.form() as form:
        files = [it for _, it in form.multi_items() if isinstance(it, UploadFile)]
        if not files:
            raise InputError("body: the form holds no file. Attach at least one.")
        return [(it.filename or "body", await it.read()) for it in files]
