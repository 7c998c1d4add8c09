"""The command that reports on recorded days: a trial between strategies, or routine performance."""

import math
import re
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from motorway.errors import InputError, suggestion
from rampctl.commands import options
from rampctl.commands.database import Data, DatabaseUrl, opened_database
from rampctl.commands.terminal import print_table, remarks

if TYPE_CHECKING:
    from evaluation.field_reports.analysis import Analysis
    from evaluation.field_reports.request import ReportRequest

MOST_ARMS, MOST_DAYS = 4, 3660


def report(
    network: Annotated[
        str, typer.Argument(help="A network's name in the store; with recordings, its file.")
    ],
    recordings: Annotated[
        list[Path] | None, typer.Argument(help="Detector data, in place of the store.")
    ] = None,
    data: Data = None,
    database: DatabaseUrl = None,
    arm: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=DATES",
            help="Like before=2026-03-02..2026-03-13,2026-03-17. Repeat it, the baseline first.",
            show_default="those of the store's trial",
        ),
    ] = None,
    routine: Annotated[
        bool, typer.Option("--routine", help="All days as one period, even after a trial.")
    ] = False,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The first day.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last day.")] = None,
    hours: Annotated[
        str | None,
        typer.Option(
            metavar="SPAN", help="Like 05:00-11:00.", show_default="all that are recorded"
        ),
    ] = None,
    day_types: Annotated[
        list[str] | None,
        typer.Option(metavar="TYPES", help="Of weekday, weekend and holiday.", show_default="all"),
    ] = None,
    incidents: Annotated[
        list[str] | None,
        typer.Option(metavar="DATES", help="Days of incidents, besides any that the store knows."),
    ] = None,
    effect_pct: Annotated[
        float,
        typer.Option(min=0.1, max=100, help="The change in time spent that a trial should find."),
    ] = 5,
    map_file: options.Map = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the report.")] = Path("out/report"),
) -> None:
    """Report how the road performed, or compare the arms of a trial."""
    from evaluation.field_reports.page.writing import write_report
    from evaluation.field_reports.request import Event, EventKind, ReportRequest
    from evaluation.field_reports.schedule import DayType
    from evaluation.reports.output import output_directory

    if routine and arm:
        raise InputError("--routine: it compares nothing, so leave out --arm.")
    if not math.isfinite(effect_pct):
        raise InputError("--effect-pct: give a number from 0.1 to 100.")
    schedule, types = _schedule(arm or []), options.names_of(day_types)
    for name in (it for it in types if it not in list(DayType)):
        raise InputError(f"--day-types {name}: no type of day. {suggestion(name, list(DayType))}")
    request = ReportRequest(
        schedule,
        list(dict.fromkeys(schedule.values())),
        first=_date(start, "--start") if start else date.min,
        last=_date(end, "--end") if end else date.max,
        hours=options.hours_of(hours) if hours else (0, 24),
        day_types=list(map(DayType, types or DayType)),
        events=[
            Event(day, EventKind.INCIDENT, "incident")
            for text in incidents or ()
            for day in _dates(text, "--incidents")
        ],
        effect_pct=effect_pct,
    )
    output_directory(out)
    if recordings:
        analysis = _of_recordings(network, recordings, map_file, request)
    elif data or database:
        analysis = _of_store(network, data, database, request, follows_trial=not (routine or arm))
    else:
        raise InputError(
            "there is nothing to read. Give recordings, or the service's --data or --database."
        )
    write_report(analysis, out)
    _print(analysis)
    print(f"Wrote report.html, report.csv and days.csv in {out}")


def _of_recordings(
    network: str, paths: list[Path], map_file: Path | None, request: "ReportRequest"
) -> "Analysis":
    from evaluation.field_reports.analysis import Analysis
    from evaluation.field_reports.days.day_store import DayStore
    from evaluation.scenarios.scenario import load_network
    from recordings.recording import Recording

    day_store = DayStore(load_network(network))
    day_store.read(Recording(paths, day_store.road.network, map_file).raw_hours(), request.arm_of)
    return Analysis(day_store, request)


def _of_store(
    name: str, data: Path | None, url: str | None, request: "ReportRequest", follows_trial: bool
) -> "Analysis":
    from service.store.reporting import StoredDays

    with opened_database(data, url) as opened:
        stored = StoredDays(opened, name)
        return stored.analysis(stored.with_trial(request) if follows_trial else request)


def _print(analysis: "Analysis") -> None:
    from evaluation.field_reports.measures.catalogue import OF_ROAD, Key
    from evaluation.field_reports.page import findings, tables

    print(findings.scope(analysis), *findings.findings(analysis), sep="\n")
    for arm in analysis.arms[1:] or analysis.arms:
        table = tables.table(analysis, arm, map(Key, OF_ROAD))
        print_table(table.head[1:], [[cell.text for cell in row] for row in table.rows])
    for caution in findings.cautions(analysis):
        remarks.print(f"Note: {caution}")


def _schedule(arms: list[str]) -> dict[date, str]:
    schedule: dict[date, str] = {}
    for text in arms:
        name, _, dates = (it.strip() for it in text.partition("="))
        if not (re.match(r"\w", name) and dates):
            raise InputError(f"--arm {text}: write NAME=DATES, like before=2026-03-02..2026-03-13.")
        for day in _dates(dates, f"--arm {name}"):
            if (other := schedule.setdefault(day, name)) != name:
                raise InputError(f"--arm {name}: {day} is also a day of {other}. Give it to one.")
    if len(set(schedule.values())) > MOST_ARMS:
        raise InputError(f"--arm: a report compares {MOST_ARMS} arms at most. Make several.")
    return schedule


def _dates(text: str, flag: str) -> list[date]:
    from evaluation.field_reports.schedule import dates_between

    dates = []
    for part in text.split(","):
        first, dots, last = part.partition("..")
        span = _date(first, flag), _date(last if dots else first, flag)
        if not 0 <= (span[1] - span[0]).days < MOST_DAYS:
            raise InputError(f"{flag}: '{part}' runs backwards, or for over ten years. Check it.")
        dates += dates_between(*span)
    return dates


def _date(text: str, flag: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{flag}: '{text}' is no date. Write it like 2026-03-05.") from None
