"""The optimiser's own process. It holds a compiled problem for each network that it serves."""

import contextlib
import logging
import os
from multiprocessing.connection import Connection

from threadpoolctl import threadpool_limits

from control_loop.planning import InlinePlanner
from control_loop.settings import Settings
from estimation.filter.rival_models import has_rival
from motorway.files.network import Network
from motorway.layout.road import Road
from motorway.runtime.compiled import c_compiler
from motorway.runtime.processes import end_with_parent
from optimizer.search import PlanError


def answer_requests(service: Connection, niceness: int) -> None:
    """Answers ("prepare", name, network, settings) and ("solve", name, request, deadline_s)."""
    end_with_parent()
    with contextlib.suppress(AttributeError, OSError):
        os.nice(niceness)
    threadpool_limits(1)
    # The service has already warned of a missing compiler.
    logging.getLogger("motorway.runtime.compiled").disabled = True
    planners: dict[str, InlinePlanner] = {}
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            task, name, *arguments = service.recv()
            try:
                if task == "prepare":
                    planners[name] = _prepared(*arguments)
                answer = planners[name].solve(*arguments) if task == "solve" else None
            except Exception as error:
                service.send(error if isinstance(error, PlanError) else PlanError(repr(error)))
            else:
                service.send(answer)


def _prepared(network: Network, settings: Settings) -> InlinePlanner:
    planner = InlinePlanner(road := Road(network), settings)
    if has_rival(road) and c_compiler():  # or compiling it would count against a plan's deadline
        planner.prepare("ctm")
    return planner
