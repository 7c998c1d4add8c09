"""Appends batches to a folder of recordings, one file per local day."""

import csv
import io
import math
import os
from pathlib import Path

from motorway.errors import InputError
from motorway.network import Network
from motorway.readings import Batch, Reading

HEADER = ",".join(("time", "interval_s", *Reading._fields)) + "\n"
TAIL_BYTES = 4096  # longer than any row


class Archive:
    def __init__(self, folder: Path, network: Network) -> None:
        self._folder, self._zone = folder, network.zone
        self._detectors = network.feed_ids
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for path in self._days():
                _drop_torn_row(path)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot keep data there: {error.strerror}. Give another --data."
            ) from None

    def latest_files(self, count: int) -> list[Path]:
        return [path for path in self._days() if path.stat().st_size > len(HEADER)][-count:]

    def append(self, batch: Batch) -> None:
        """Keeps the readings of the network's detectors, so that the file always replays."""
        time, rows = batch.time.astimezone(self._zone), io.StringIO()
        csv.writer(rows, lineterminator="\n").writerows(
            (time.isoformat(), f"{batch.interval_s:g}", name, *map(_cell, values))
            for name, *values in batch.readings
            if name in self._detectors
        )
        path = self._folder / f"{time.date()}.csv"
        try:
            with path.open("a", encoding="utf-8", newline="") as file:
                file.write(("" if file.tell() else HEADER) + rows.getvalue())
        except OSError:
            _drop_torn_row(path)
            raise

    def _days(self) -> list[Path]:
        return sorted(self._folder.glob("????-??-??.csv"))


def _cell(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _drop_torn_row(path: Path) -> None:
    """A crash or a full disk may have cut the last row short."""
    with path.open("r+b") as file:
        start = file.seek(max(0, file.seek(0, os.SEEK_END) - TAIL_BYTES))
        file.truncate(start + file.read().rfind(b"\n") + 1)
