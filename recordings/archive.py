"""Appends batches to a folder of recordings, one file per local day."""

import os
from datetime import datetime
from pathlib import Path

from motorway.errors import InputError
from motorway.files.network import Network
from motorway.readings import Batch
from recordings.writing import RECORDING_HEADER, recording_rows

TAIL_BYTES = 4096  # longer than any row


class Archive:
    def __init__(self, folder: Path, network: Network) -> None:
        self._folder, self.network = folder, network
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for path in self._days():
                _drop_torn_row(path)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot keep data there: {error.strerror}. Give another --data."
            ) from None

    def latest_files(self, count: int) -> list[Path]:
        return [path for path in self._days() if path.stat().st_size > len(RECORDING_HEADER)][
            -count:
        ]

    def delete_before(self, time: datetime) -> None:
        for path in self._days():
            if path.stem < str(time.astimezone(self.network.zone).date()):
                path.unlink()

    def append(self, batch: Batch) -> None:
        rows = recording_rows(batch, self.network)
        path = self._folder / f"{batch.time.astimezone(self.network.zone).date()}.csv"
        try:
            with path.open("a", encoding="utf-8", newline="") as file:
                file.write(("" if file.tell() else RECORDING_HEADER) + rows)
        except OSError:
            _drop_torn_row(path)
            raise

    def _days(self) -> list[Path]:
        return sorted(self._folder.glob("????-??-??.csv"))


def _drop_torn_row(path: Path) -> None:
    """A crash or a full disk may have cut the last row short."""
    with path.open("r+b") as file:
        start = file.seek(max(0, file.seek(0, os.SEEK_END) - TAIL_BYTES))
        file.truncate(start + file.read().rfind(b"\n") + 1)
