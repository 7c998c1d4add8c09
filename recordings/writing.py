"""Writes CSV in which text stays text, also when a spreadsheet opens it."""

import csv
import functools
import math
import re
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from motorway.files.network import Network
from motorway.readings import Batch, Reading

RECORDING_HEADER = ",".join(("time", "interval_s", *Reading._fields)) + "\n"
# Spreadsheets in East Asia also take the signs of full width.
FORMULA = re.compile(r"(?!-?[\d.]+$)[=+\-@\t\r\n\uff1d\uff0b\uff0d\uff20]")


def as_text(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell. Our reader drops it."""
    return f"'{cell}" if FORMULA.match(cell) else cell


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    # The writer quotes only the line breaks that its own rows end with, so those must have both.
    lines: list[str] = []
    writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n")
    writer.writerows(map(_cell, row) for row in rows)
    return "".join(f"{it[:-2]}\n" for it in lines)


def recording_rows(batch: Batch, network: Network, digits: int | None = None) -> str:
    """Only the readings of the network's detectors, so that the file always replays."""
    if batch.longer:
        return "".join(recording_rows(it, network, digits) for it in batch.parts())
    time, known = batch.time.astimezone(network.zone).isoformat(), network.feed_ids
    rows: list[tuple[Any, ...]] = [
        reading for reading in batch.readings if reading.detector in known
    ]
    if digits is not None:
        rows = [
            tuple(round(value, digits) if isinstance(value, float) else value for value in row)
            for row in rows
        ]
    # Joined by hand, since every live answer waits for this, and only the id can need quotes.
    start = f"{time},{batch.interval_s:g},"
    return "".join(
        f"{start}{_quoted(name)},"
        + ",".join(
            ["" if value is None or not math.isfinite(value) else str(value) for value in values]
        )
        + "\n"
        for name, *values in rows
    )


@functools.lru_cache(maxsize=100_000)
def _quoted(text: str) -> str:
    return csv_text([[text]]).removesuffix("\n")


def _cell(value: object) -> object:
    if value is None:
        return None
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, bool):
        return str(value).lower()
    return as_text(value) if isinstance(value, str) else value
