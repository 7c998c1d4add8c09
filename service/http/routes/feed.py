"""Measurements in, as JSON or in an agency's own format, and rates out."""

import json
from collections.abc import Sequence
from functools import lru_cache, partial

from fastapi import Request
from fastapi.concurrency import iterate_in_threadpool, run_in_threadpool
from starlette.datastructures import UploadFile

from control_loop.clock import LateBatchError
from motorway.errors import InputError
from motorway.files.network import Network
from motorway.files.yaml_file import parse_yaml
from motorway.plumbing.stored_state import plain, restored
from recordings.column_map import ColumnMap
from recordings.feed import FeedReader, Upload, read_site_table
from service.http.problem_details import documented
from service.http.routes.common import Operator, Registry, Runner, found, raw_body, router
from service.networks.errors import CutOffError
from service.networks.field_exchange import exchange
from service.networks.intake import Intake
from service.networks.registry import NetworkRegistry
from service.networks.runner import NetworkRunner
from service.schemas.feed import MeasurementsIn
from service.schemas.field import FieldIn, FieldOut
from service.schemas.orders import Receipt
from service.schemas.rates import RatesOut, UnusedOut
from service.store.records import COLUMN_MAP, SITE_TABLE

routes = router("Feed")


@routes.post("/measurements", responses=documented(409))
async def post_measurements(
    measurements: MeasurementsIn, runner: Runner, registry: Registry, request: Request
) -> RatesOut:
    """Takes one interval's readings, and returns a rate for every metered ramp.

    A bad value is set aside and reported in `warnings`. Sending a batch again returns the same
    answer. More readings for an earlier interval revise the estimate, and get the last rates again.
    An old batch that adds nothing to an interval is refused with 409.
    """
    intake = Intake(runner, measurements.key_warnings())
    answer, is_new = await runner.run(lambda: intake.take(measurements.batch()))
    if is_new:
        request.app.state.throttle.credit_batch(request.state.account)
    return _vouched(answer, runner, registry)


@routes.get("/rates")
async def get_rates(runner: Runner, registry: Registry) -> RatesOut:
    """The rates in force: the latest answer with any later override, or fallback rates."""
    return _vouched(found(await runner.run(runner.rates)), runner, registry)


@routes.post("/field")
async def post_field(
    body: FieldIn, runner: Runner, registry: Registry, request: Request
) -> FieldOut:
    """A field driver claims ramps, says what their controllers do, and gets the rates."""
    who, tenure = request.state.caller.name, registry.sharing.tenure
    tenure.require(runner.name)  # at once, since its thread may be waiting for the database
    return await runner.run(lambda: exchange(runner, body, who, tenure))


@routes.post(
    "/feed",
    responses=documented(409),
    openapi_extra=raw_body("application/octet-stream", "application/xml", "text/csv"),
)
async def post_feed(runner: Runner, registry: Registry, request: Request) -> RatesOut:
    """Takes any format of recording, plain or gzipped, and answers its last interval.

    Send one file as the body, or several as multipart/form-data.
    """
    answer, is_new = await _step_through(runner, await _uploads(request))
    if is_new:
        request.app.state.throttle.credit_batch(request.state.account)
    return _vouched(answer, runner, registry)


@routes.put("/feed/site-table", openapi_extra=raw_body("application/xml"))
async def put_site_table(operator: Operator, request: Request) -> Receipt:
    """Keeps what a DATEX II site table says of this network's detectors."""
    content, network = await request.body(), operator.runner.loop.road.network
    sites = await run_in_threadpool(read_site_table, content, network)
    body, details = json.dumps(plain(sites)), {"sites": len(sites)}
    return await operator.runner.run(lambda: operator.set_document(SITE_TABLE, body, details))


@routes.put("/feed/map", openapi_extra=raw_body("application/yaml"))
async def put_map(operator: Operator, request: Request) -> Receipt:
    """Keeps a map file, for tables with other columns. It replaces `--map`."""
    column_map = await run_in_threadpool(parse_yaml, await request.body(), "body", ColumnMap)
    body = column_map.model_dump_json(exclude_unset=True)
    return await operator.runner.run(lambda: operator.set_document(COLUMN_MAP, body, {}))


def _vouched(answer: RatesOut, runner: NetworkRunner, registry: NetworkRegistry) -> RatesOut:
    """What a replica stored before it was cut off may have been overruled since."""
    if not registry.sharing.tenure.is_sure:
        answer.stored = False
        answer.warnings.append(str(CutOffError(runner.name)))
    return answer


async def _uploads(request: Request) -> list[Upload]:
    if not request.headers.get("content-type", "").startswith("multipart/form-data"):
        return [("body", await request.body())]
    async with request.form() as form:
        files = [it for _, it in form.multi_items() if isinstance(it, UploadFile)]
        if not files:
            raise InputError("body: the form holds no file. Attach at least one.")
        return [(it.filename or "body", await it.read()) for it in files]


async def _step_through(runner: NetworkRunner, uploads: Sequence[Upload]) -> tuple[RatesOut, bool]:
    """The answer to the last interval, and whether any was new."""
    recording, warnings = await run_in_threadpool(_reader(runner).read, uploads, runner.feed_time())
    unused = [UnusedOut.model_validate(it) for it in recording.account.entries()]
    intake, answer, has_new, late = Intake(runner, warnings, unused), None, False, []
    # One by one, so that a long file holds up neither operators nor the live feed.
    async for batch in iterate_in_threadpool(recording.as_sent()):
        try:
            answer, is_new = await runner.run(partial(intake.take, batch))
            has_new |= is_new
        except LateBatchError as error:
            late.append(error)
    if answer is None:
        raise late[-1]
    if late:
        answer.warnings.append(f"{len(late)} of the intervals came too late, and were not used")
    return answer, has_new


def _reader(runner: NetworkRunner) -> FeedReader:
    documents = runner.store.documents
    column_map = documents.get(COLUMN_MAP) or runner.options.column_map.model_dump_json(
        exclude_unset=True
    )
    return _kept_reader(runner.loop.road.network, column_map, documents.get(SITE_TABLE))


@lru_cache(maxsize=256)
def _kept_reader(network: Network, column_map: str, site_table: str | None) -> FeedReader:
    sites = restored(json.loads(site_table)) if site_table else {}
    return FeedReader(network, ColumnMap.model_validate_json(column_map), sites)
