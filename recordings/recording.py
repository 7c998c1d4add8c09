"""Any number of recording files as one stream of batches, in order of time."""

import hashlib
import io
import math
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import groupby
from pathlib import Path

import polars as pl

from motorway.assembly import SECTION_VALUES, VALUES, assembled
from motorway.errors import InputError
from motorway.files.network import Network
from motorway.files.yaml_file import read_yaml
from motorway.io.grids import ROW
from motorway.readings import Batch, Reading
from recordings.column_map import ColumnMap
from recordings.empty_labels import WITHOUT_LANE, settled
from recordings.formats.recognition import read_files
from recordings.plausibility import PlausibilityCheck
from recordings.rows import SCHEMA, SOURCE, ForeignRecordingError, ReadContext, in_schema
from recordings.several_values import Repeats, combined, completed, with_origin
from recordings.unused_data import IMPUTED

__all__ = ["ForeignRecordingError", "HistoryFiles", "Recording"]

BUFFERED_ROWS = 100_000
IN_MEMORY_BYTES = 4_000_000  # a small recording needs no disk
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
CHECKED_HOURS = 168  # at most: a longer recording is sampled, so that memory stays flat


class Recording:
    """Reads and checks every file at once. Iterating then holds an hour of rows in memory."""

    def __init__(
        self,
        paths: Iterable[Path],
        network: Network,
        map_file: Path | None = None,
        *,
        context: ReadContext | None = None,
        max_rows: float = math.inf,
    ) -> None:
        column_map = read_yaml(map_file, ColumnMap) if map_file else ColumnMap()
        context = context or ReadContext(network, column_map)
        files, self.unused_data = list(paths), context.unused_data
        self._spool = _Spool(may_use_disk=not context.is_live)
        self._network = network
        self._times_us: set[int] = set()
        rows_left = max_rows
        for rows in read_files(files, context):
            if (rows_left := rows_left - len(rows)) < 0:
                raise InputError(f"more than {max_rows:,} readings. Send them in parts.")
            self._spool.add(with_origin(rows))
            self._times_us.update(rows["time"].dt.epoch("us").unique())
        self._spool.flush()
        if files and not self._times_us:
            raise InputError(f"{files[0]}: it holds no usable readings. Give another recording.")
        if files:
            self._review(context)
        self.warnings = list(context.warnings)

    def times(self) -> set[datetime]:
        return {EPOCH + timedelta(microseconds=time_us) for time_us in self._times_us}

    def __len__(self) -> int:
        """The count of different stamps."""
        return len(self._times_us)

    def __iter__(self) -> Iterator[Batch]:
        """Whole intervals, each with all that was ever reported for it."""
        return assembled(self.as_sent(), self._network)

    def as_sent(self) -> Iterator[Batch]:
        """A batch for each stamp, as a live feed would bring them to the control loop."""
        for rows in self.hours():
            readings, start, parts = rows.select(Reading._fields), 0, []
            sizes = rows.group_by("time", "interval_s", maintain_order=True).len()
            for time, interval_s, count in sizes.iter_rows():
                parts.append((time, interval_s, start, count))
                start += count
            for time, own in groupby(parts, key=lambda part: part[0]):
                shortest, *longer = (
                    Batch(
                        time, length_s, tuple(map(Reading._make, readings.slice(*span).iter_rows()))
                    )
                    for _, length_s, *span in own
                )
                yield replace(shortest, longer=tuple(longer)) if longer else shortest

    def hours(self) -> Iterator[pl.DataFrame]:
        """The rows in order, without repeats."""
        lanes = pl.DataFrame(schema=SCHEMA).select("detector", "lane", since="time")
        for hour in self.raw_hours():
            reported = hour.drop_nulls("lane").select("detector", "lane", since="time")
            lanes = pl.concat([lanes, reported]).group_by("detector", "lane").min()
            rows = pl.concat([completed(hour), _silent_lanes(hour, lanes)])
            yield rows.sort(
                "time", "interval_s", "detector", "lane", *VALUES, "observed_pct", *SECTION_VALUES
            )

    def raw_hours(self) -> Iterator[pl.DataFrame]:
        """Like `hours`, but unsorted within an hour and with repeats, and so much quicker."""
        return (combined(settled(hour)[0]) for hour in self._spool.hours())

    def _review(self, context: ReadContext) -> None:
        """Warns of rows that disagree, implausible values, unused rows and absent detectors.

        One post of a live feed may well lack detectors, so only misspelt ids are reported for it.
        Its units are checked only if a map states them.
        """
        is_thorough = not context.is_live or context.map.names_columns
        repeats = Repeats(context)
        check = PlausibilityCheck(context.network) if is_thorough else None
        # One more than a multiple of 6 shares no factor with 24, so every hour is sampled.
        stride = 1 + 6 * math.ceil(max(self._spool.hour_count / CHECKED_HOURS - 1, 0) / 6)
        for n, (hour, strays) in enumerate(map(settled, self._spool.hours())):
            self._note_strays(strays, context)
            repeats.observe(hour)
            if check:
                self.unused_data.unused[IMPUTED] += int((hour["observed_pct"] == 0).sum())
            if check and n % stride == 0:
                check.observe(combined(hour))
        repeats.judge(self._spool.hours())
        if check:
            self.unused_data.unused.update(repeats.unused)
            for warning in check.warnings():
                context.warn(warning)
        if context.is_live:
            for ours, theirs in self.unused_data.misspelt().items():
                context.warn(f"'{theirs[:40]}' is not in the network. Did you mean '{ours}'?")
        else:
            for warning in (*self.unused_data.absences(), *self.unused_data.lines()):
                context.warn(warning)

    def _note_strays(self, strays: pl.DataFrame, context: ReadContext) -> None:
        if strays.is_empty():
            return
        if not self.unused_data.unused[WITHOUT_LANE]:
            source, row = min(strays.select(SOURCE, ROW).rows())
            context.warn(
                f"{context.sources[source].place(row)}: its lane is empty, but it is no total of "
                "the lanes beside it, so it is set aside. Fill in the lane."
            )
        self.unused_data.unused[WITHOUT_LANE] += len(strays)


class HistoryFiles:
    """Recordings of other days, which are read only if it turns out that they are needed."""

    def __init__(
        self, paths: Iterable[Path], network: Network, read: Callable[[], Iterable[Batch]]
    ) -> None:
        self._paths, self._network, self._read = list(paths), network, read

    def __iter__(self) -> Iterator[Batch]:
        return iter(self._read())

    @cached_property
    def digest(self) -> str | None:
        """A hash of the files, and of the parts of the network that decide how they are read."""
        if not all(path.is_file() for path in self._paths):  # a pipe can be read only once
            return None
        digests = [
            self._network.timezone,
            *(detector.model_dump_json() for detector in self._network.detectors),
        ]
        try:
            for path in self._paths:
                with path.open("rb") as file:
                    digests.append(hashlib.file_digest(file, "sha256").hexdigest())
        except OSError:  # reading it will say what is wrong
            return None
        return hashlib.sha256(repr(sorted(digests)).encode()).hexdigest()


class _Spool:
    """Sorts more rows by time than memory should hold, by parking them in a temporary file."""

    def __init__(self, may_use_disk: bool = True) -> None:
        limit = IN_MEMORY_BYTES if may_use_disk else 0  # 0 means never to spill to disk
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
        rows, self._buffer, self._buffered_rows = pl.concat(self._buffer, how="diagonal"), [], 0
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
            yield pl.concat((self._load(*place) for place in places), how="diagonal")

    def _load(self, start: int, size: int) -> pl.DataFrame:
        self._file.seek(start)
        return pl.read_ipc_stream(self._file.read(size))


def _silent_lanes(rows: pl.DataFrame, lanes: pl.DataFrame) -> pl.DataFrame:
    """Empty rows for absent lanes that have reported before, so that they count as missing."""
    reporting = rows.drop_nulls("lane").select("time", "interval_s", "detector").unique()
    due = reporting.join(lanes, "detector").filter(pl.col("since") < pl.col("time"))
    return in_schema(due.join(rows, ["time", "detector", "lane"], "anti"))
