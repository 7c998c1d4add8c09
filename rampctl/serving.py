"""Starts the HTTP service."""

import socket
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import uvicorn

from control_loop.settings import Settings
from evaluation.scenario import load_network
from motorway.errors import InputError
from motorway.network import Network
from motorway.readings import Batch
from rampctl.terminal import remarks
from recordings.archive import Archive
from recordings.recording import ForeignRecordingError, Recording
from service.app import create_app
from service.controller import Controller

REMEMBERED_DAYS = 14  # of the stored ones; reading more would slow the start


def serve(
    networks: list[str],
    history: list[Path],
    settings: Settings,
    host: str,
    port: int,
    lockstep: bool,
    data: Path | None,
    map_file: Path | None,
) -> None:
    roads = [load_network(it) for it in networks]
    names = [road.network.name for road in roads]
    for file, name in zip(networks, names, strict=True):
        if names.count(name) > 1:
            raise InputError(f"{file}: another network is also named '{name}'. Rename one.")
    files = _history_by_network(history, [road.network for road in roads], map_file)
    controllers = []
    for road, name in zip(roads, names, strict=True):
        archive = Archive(data / name, road.network) if data else None
        past = chain(Recording(files[name], road.network, map_file), _stored(archive, road.network))
        controllers.append(Controller(road, settings, past, lockstep, archive))
    listener = _listen(host, port)
    address = f"[{host}]" if ":" in host else host
    url = f"http://{address}:{listener.getsockname()[1]}"
    remarks.print(f"Serving {', '.join(names)} on {url}, with the API's description at {url}/docs")
    config = uvicorn.Config(create_app(controllers), log_level="warning")
    uvicorn.Server(config).run([listener])


def _stored(archive: Archive | None, network: Network) -> Iterator[Batch]:
    """A damaged day of our own must not keep the service down."""
    for path in archive.latest_files(REMEMBERED_DAYS) if archive else ():
        try:
            yield from Recording([path], network)
        except InputError as error:
            remarks.print(f"Not used as history: {error}")


def _history_by_network(
    paths: list[Path], networks: list[Network], map_file: Path | None
) -> dict[str, list[Path]]:
    """Each file goes to the networks whose detectors it holds."""
    if len(networks) == 1:
        return {networks[0].name: paths}
    files: dict[str, list[Path]] = {network.name: [] for network in networks}
    for path in paths:
        errors = []
        for network in networks:
            try:
                Recording([path], network, map_file)
                files[network.name].append(path)
            except ForeignRecordingError as error:
                errors.append(error)
        if len(errors) == len(networks):
            raise errors[0]
    return files


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        cause = str(error.strerror).split(" (")[0]
        raise InputError(
            f"cannot listen on {host}, port {port}: {cause}. Give another --port or --host."
        ) from None
    # Accepted connections inherit this. Without it, each answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
