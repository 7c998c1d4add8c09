"""Agencies' own formats, posted as they are, and the two files that say how to read them."""

import json
from collections.abc import Sequence
from functools import lru_cache, partial

from fastapi.concurrency import iterate_in_threadpool, run_in_threadpool

from control_loop.clock import LateBatchError
from motorway.files.network import Network
from motorway.files.yaml_file import parse_yaml
from motorway.plumbing.stored_state import plain, restored
from recordings.column_map import ColumnMap
from recordings.feed import FeedReader, Upload, read_site_table
from service.controller import Controller
from service.operations import Operator
from service.problems import StandbyError
from service.schemas.orders import Receipt
from service.schemas.rates import RatesOut
from service.store.records import COLUMN_MAP, SITE_TABLE


async def take_feed(controller: Controller, uploads: Sequence[Upload]) -> tuple[RatesOut, bool]:
    """The answer to the last interval, and whether any was new."""
    if not controller.in_control:
        raise StandbyError(controller.name)
    recording, warnings = await run_in_threadpool(_reader(controller).read, uploads)
    answer, has_new, late = None, False, []
    # One by one, so that a long file holds up neither operators nor the live feed.
    async for batch in iterate_in_threadpool(iter(recording)):
        try:
            answer, is_new = await controller.run(partial(controller.step, batch, warnings))
            has_new |= is_new
        except LateBatchError as error:
            late.append(error)
    if answer is None:
        raise late[-1]
    if late:
        answer.warnings.append(f"{len(late)} of the intervals came too late, and were not used")
    return answer, has_new


async def set_column_map(operator: Operator, content: bytes) -> Receipt:
    column_map = await run_in_threadpool(parse_yaml, content, "body", ColumnMap)
    return await _keep(operator, COLUMN_MAP, column_map.model_dump_json(exclude_unset=True), {})


async def set_site_table(operator: Operator, content: bytes) -> Receipt:
    network = operator.controller.loop.road.network
    sites = await run_in_threadpool(read_site_table, content, network)
    return await _keep(operator, SITE_TABLE, json.dumps(plain(sites)), {"sites": len(sites)})


async def _keep(operator: Operator, document: str, body: str, details: dict[str, int]) -> Receipt:
    def keep() -> Receipt:
        operator.controller.ledger.keep(document, body)
        return operator.done(f"{document} set", details)

    return await operator.controller.run(keep)


def _reader(controller: Controller) -> FeedReader:
    documents = controller.ledger.documents
    column_map = documents.get(COLUMN_MAP) or controller.options.column_map.model_dump_json(
        exclude_unset=True
    )
    return _kept_reader(controller.loop.road.network, column_map, documents.get(SITE_TABLE))


@lru_cache(maxsize=256)
def _kept_reader(network: Network, column_map: str, site_table: str | None) -> FeedReader:
    sites = restored(json.loads(site_table)) if site_table else {}
    return FeedReader(network, ColumnMap.model_validate_json(column_map), sites)
