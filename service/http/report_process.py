"""Makes a report in a process of its own, so that it takes no time from the control loops."""

import asyncio
import contextlib
import multiprocessing
import os
import threading
from dataclasses import dataclass, field
from datetime import timedelta
from multiprocessing.connection import Connection

from motorway.errors import InputError, UnknownNameError
from motorway.runtime.processes import end_with_parent
from service.networks.errors import BusyError
from service.store.database import Database, StorageError

NICENESS, POLL_S = 5, 0.05
_TURN = threading.Lock()


@dataclass(frozen=True)
class ReportJob:
    database_url: str = field(repr=False)
    network: str
    days: int
    of_trial: bool
    as_csv: bool = False


async def report_from_process(job: ReportJob) -> str:
    if not _TURN.acquire(blocking=False):
        raise BusyError("Another report is being made. Ask again when it is done.")
    try:
        answer = await _from_process(job)
    finally:
        _TURN.release()
    if isinstance(answer, Exception):
        raise answer
    return answer


async def _from_process(job: ReportJob) -> str | Exception:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_answer, args=(job, theirs), daemon=True)
    with ours, theirs:
        await asyncio.to_thread(process.start)
        theirs.close()  # so that its death shows as the end of the pipe
        try:
            while not ours.poll():
                await asyncio.sleep(POLL_S)
            return await asyncio.to_thread(ours.recv)
        finally:
            process.kill()


def _answer(job: ReportJob, service: Connection) -> None:
    end_with_parent()
    with contextlib.suppress(AttributeError, OSError):
        os.nice(NICENESS)
    try:
        database = Database(job.database_url)
    except InputError as error:
        service.send(StorageError(str(error).rstrip(".")))
        return
    try:
        with contextlib.closing(database):
            answer: str | Exception = _report(database, job)
    except (InputError, StorageError) as error:
        answer = error
    service.send(answer)


def _report(database: Database, job: ReportJob) -> str:
    # The service's own process does without these, and so without matplotlib.
    from evaluation.field_reports.page import tables, writing
    from evaluation.field_reports.request import ReportRequest
    from recordings.writing import csv_text
    from service.store.reporting import StoredDays

    stored = StoredDays(database, job.network)
    if (last := stored.last_day()) is None:
        raise UnknownNameError("There are no measurements yet. Post a batch first.")
    request = ReportRequest(first=last - timedelta(days=job.days - 1), last=last)
    if job.of_trial and not (request := stored.with_trial(ReportRequest())).arms:
        raise UnknownNameError("No trial has had its first day yet.")
    analysis = stored.analysis(request)
    return csv_text(tables.measure_rows(analysis)) if job.as_csv else writing.page(analysis)
