"""Sorts more rows by time than memory should hold, by parking them in a temporary file."""

import io
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterator

import polars as pl

from motorway.errors import InputError

BUFFERED_ROWS = 100_000
IN_MEMORY_BYTES = 4_000_000  # a small recording needs no disk


class Spool:
    def __init__(self, may_use_disk: bool = True) -> None:
        limit = IN_MEMORY_BYTES if may_use_disk else 0  # which is none
        self._file = tempfile.SpooledTemporaryFile(limit)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._buffer: list[pl.DataFrame] = []
        self._buffered_rows = 0
        self._places_by_hour: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def add(self, rows: pl.DataFrame) -> None:
        self._buffer.append(rows)
        self._buffered_rows += len(rows)
        if self._buffered_rows >= BUFFERED_ROWS:
            self.flush()

    def flush(self) -> None:
        if not self._buffer:
            return
        rows, self._buffer, self._buffered_rows = pl.concat(self._buffer), [], 0
        for (hour,), own in rows.group_by(pl.col("time").dt.epoch("s") // 3600):
            packed = io.BytesIO()
            own.rechunk().write_ipc_stream(packed, compression="zstd")
            try:
                start = self._file.seek(0, io.SEEK_END)
                self._places_by_hour[hour].append((start, self._file.write(packed.getvalue())))
            except OSError as error:
                raise InputError(
                    f"cannot sort the recording in a temporary file: {error.strerror}. "
                    "Set TMPDIR to a folder with room."
                ) from None

    @property
    def hour_count(self) -> int:
        return len(self._places_by_hour)

    def hours(self) -> Iterator[pl.DataFrame]:
        """The flushed rows, an hour at a time, earliest hour first."""
        for _, places in sorted(self._places_by_hour.items()):
            yield pl.concat(self._load(*place) for place in places)

    def _load(self, start: int, size: int) -> pl.DataFrame:
        self._file.seek(start)
        return pl.read_ipc_stream(self._file.read(size))
