"""Appends batches to a folder of recordings, one file per local day."""

import mmap
import os
import re
from collections import Counter, defaultdict
from datetime import datetime
from pathlib import Path
from typing import IO

from motorway.errors import InputError
from motorway.files.network import Network
from motorway.readings import Batch
from recordings.writing import RECORDING_HEADER, recording_rows

TAIL_BYTES = 4096  # longer than any row
_REST = rb'(?:[^"\n]++|"[^"]*+")*+\n'  # of a row, whose id may hold a line break
ROW, ROWS_OF_ONE_TIME = re.compile(_REST), re.compile(rb"([^,\n]*+),%b(?:\1,%b)*+" % (_REST, _REST))


class Archive:
    def __init__(self, folder: Path, network: Network) -> None:
        self._folder, self.network = folder, network
        self._checked: Path | None = None
        # The byte ranges of the rows that this file held when it was checked, by their stamp.
        self._found: dict[bytes, list[range]] = {}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for path in self._days():
                _drop_torn_row(path)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot keep data there: {error.strerror}. Give another --data."
            ) from None

    def latest_files(self, count: int) -> list[Path]:
        filled = [path for path in self._days() if path.stat().st_size > len(RECORDING_HEADER)]
        return filled[-count:]

    def delete_before(self, time: datetime) -> None:
        for path in self._days():
            if path.stem < str(time.astimezone(self.network.zone).date()):
                path.unlink()

    def look_again(self) -> None:
        """Makes the next append check the file, since another process may have written to it."""
        self._checked = None

    def append(self, batch: Batch) -> None:
        """Skips rows already there: a batch is sent again if a process died before answering."""
        rows = recording_rows(batch, self.network).encode()
        path = self._day_of(batch)
        if path != self._checked:
            _widen(path)
            self._found, self._checked = _places_by_time(path), path
        try:
            with path.open("a+b") as file:
                if places := self._found.get(rows.partition(b",")[0]):
                    rows = _without(rows, file, places)
                is_new = file.seek(0, os.SEEK_END) == 0
                file.write(is_new * RECORDING_HEADER.encode() + rows)
        except OSError:
            _drop_torn_row(path)
            raise

    def remove(self, batch: Batch) -> None:
        """Takes back one of the last batches. Only the file's end is written again."""
        path = self._day_of(batch)
        rows = recording_rows(batch, self.network).encode().splitlines(keepends=True)
        if not (rows and path.is_file() and path.stat().st_size):
            return
        self.look_again()
        with path.open("r+b") as file:
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
                starts = set()
                for row in rows:
                    if (start := content.rfind(b"\n" + row) + 1) == 0:
                        return  # it never reached this file
                    starts.add(start)
                tail = content[min(starts) :].splitlines(keepends=True)
            unwanted, kept = Counter(rows), []
            for row in reversed(tail):
                unwanted[row] -= 1
                kept += [row] if unwanted[row] < 0 else []
            file.truncate(file.seek(min(starts)))
            file.writelines(reversed(kept))
            is_empty = file.tell() <= len(RECORDING_HEADER)
        if is_empty:
            path.unlink()

    def _day_of(self, batch: Batch) -> Path:
        return self._folder / f"{batch.time.astimezone(self.network.zone).date()}.csv"

    def _days(self) -> list[Path]:
        return sorted(self._folder.glob("????-??-??.csv"))


def _places_by_time(path: Path) -> dict[bytes, list[range]]:
    places = defaultdict(list)
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as rows:
            at = 0
            while found := ROWS_OF_ONE_TIME.match(rows, at):
                places[found[1]].append(range(at, at := found.end()))
    return dict(places)


def _without(rows: bytes, file: IO[bytes], places: list[range]) -> bytes:
    written: set[bytes] = set()
    for place in places:
        file.seek(place.start)
        written.update(ROW.findall(file.read(len(place))))
    return b"".join(row for row in ROW.findall(rows) if row not in written)


def _widen(path: Path) -> None:
    """Adds the columns that a file lacks if an earlier release began it."""
    if not path.is_file():
        return
    header, wider = RECORDING_HEADER.encode(), path.with_suffix(".widening")
    with path.open("rb") as old:
        if not header.startswith(start := old.readline().rstrip(b"\n") + b","):
            return
        ending = b"," * (1 + header.count(b",") - start.count(b",")) + b"\n"
        with wider.open("wb") as new:
            new.write(header)
            new.writelines(row.rstrip(b"\n") + ending for row in old)
            new.flush()
            os.fsync(new.fileno())
    wider.replace(path)


def _drop_torn_row(path: Path) -> None:
    """A crash or a full disk may have cut the last row short."""
    with path.open("r+b") as file:
        start = file.seek(max(0, file.seek(0, os.SEEK_END) - TAIL_BYTES))
        file.truncate(start + file.read().rfind(b"\n") + 1)
