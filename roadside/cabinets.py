"""The meters that a field file names, each in its protocol."""

from pathlib import Path

from motorway.errors import InputError, missing_extra
from roadside.field_file import FieldFile, NatchEntry, NtcipEntry
from roadside.meter import Meter
from roadside.natch.connection import Connection
from roadside.natch.controller import NatchMeter


def meters_of(file: FieldFile, path: Path, only_reads: bool = False) -> dict[str, Meter]:
    """By ramp. Nothing is sent yet."""
    meters: dict[str, Meter] = {}
    connections: dict[str, Connection] = {}
    for ramp, it in file.meters.items():
        if isinstance(it, NatchEntry):
            new = Connection(it.host, it.port, it.wait_s, takes_events=not only_reads)
            meters[ramp] = NatchMeter(it, connections.setdefault(it.address, new))
        else:
            meters[ramp] = _ntcip_meter(it, f"{path}, meters.{ramp}")
    return meters


def _ntcip_meter(entry: NtcipEntry, place: str) -> Meter:
    try:
        from roadside.ntcip.controller import NtcipMeter
    except ModuleNotFoundError:
        raise missing_extra("NTCIP", "field") from None
    try:
        return NtcipMeter(entry)
    except InputError as error:
        raise InputError(f"{place}.{error}") from None
