"""The command that drives field controllers from a running service."""

import logging
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from motorway.errors import InputError, UnknownNameError
from rampctl.commands.options import CaFile, Key

if TYPE_CHECKING:
    from roadside.driver import Driver
    from roadside.field_file import FieldFile
    from roadside.survey import CabinetSurvey

STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


def field(
    file: Annotated[Path, typer.Argument(help="A field file: which cabinet drives which ramp.")],
    url: Annotated[str | None, typer.Option(help="Of the service.")] = None,
    key: Key = None,
    ca_file: CaFile = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only read each cabinet, and say what it supports.")
    ] = False,
) -> None:
    """Drive ramp meters' controllers, over NTCIP 1207 or Natch."""
    import asyncio

    from motorway.files.yaml_file import read_yaml
    from roadside.client import Client
    from roadside.driver import CALL_S, Driver, meters_of
    from roadside.field_file import FieldFile
    from roadside.survey import survey
    from service.logs import start_logging

    stated = read_yaml(file, FieldFile)
    meters = meters_of(stated, file, only_reads=check)
    if check:
        surveys = asyncio.run(survey(meters))
        _print_surveys(stated, surveys)
        raise typer.Exit(any(it.problem for it in surveys.values()) * 1)
    if url is None:
        raise InputError("give --url, the service's address; or --check, to read the cabinets.")
    client = Client(url, stated.network, key, CALL_S, lambda _: None, ca_file)
    start_logging("info")
    logging.getLogger("roadside").setLevel(logging.INFO)
    try:
        asyncio.run(_drive_until_stopped(Driver(stated, meters, client)))
    except UnknownNameError as error:
        raise InputError(f"{file}, {error}") from None


async def _drive_until_stopped(driver: "Driver") -> None:
    import asyncio

    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for name in STOP_SIGNALS:
        number = getattr(signal, name, None)
        if number is None:  # Windows has no SIGHUP
            continue
        is_under_nohup = name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
        if not is_under_nohup:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    await driver.run(stop)


def _print_surveys(file: "FieldFile", surveys: "dict[str, CabinetSurvey]") -> None:
    for ramp, survey in surveys.items():
        print(f"{ramp} at {file.meters[ramp].address}: {survey.problem or 'ready'}")
        lines = [*survey.facts.items(), *(("Warning", warning) for warning in survey.warnings)]
        for label, text in lines:
            print(f"  {label}: {text}")
    ready = sum(it.problem is None for it in surveys.values())
    print(f"{ready} of {len(surveys)} meters are ready. Nothing was written.")
