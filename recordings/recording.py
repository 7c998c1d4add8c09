"""Any number of recording files as one stream of batches, in order of time."""

import math
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl

from motorway.errors import InputError
from motorway.files.network import Network
from motorway.files.yaml_file import read_yaml
from motorway.readings import Batch, Reading
from recordings.column_map import ColumnMap
from recordings.formats.recognition import read_files
from recordings.rows import SCHEMA, Context, ForeignRecordingError, in_schema
from recordings.spool import Spool

__all__ = ["ForeignRecordingError", "Recording"]

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Recording:
    """Reads and checks every file at once. Iterating then holds an hour of rows in memory."""

    def __init__(
        self,
        paths: Iterable[Path],
        network: Network,
        map_file: Path | None = None,
        *,
        context: Context | None = None,
        max_rows: float = math.inf,
    ) -> None:
        column_map = read_yaml(map_file, ColumnMap) if map_file else ColumnMap()
        files, self._spool = list(paths), Spool()
        self._times_us: set[int] = set()
        rows_left = max_rows
        for rows in read_files(files, context or Context(network, column_map)):
            if (rows_left := rows_left - len(rows)) < 0:
                raise InputError(f"more than {max_rows:,} readings. Send them in parts.")
            self._spool.add(in_schema(rows))
            self._times_us.update(rows["time"].dt.epoch("us").unique())
        self._spool.flush()
        if files and not self._times_us:
            raise InputError(f"{files[0]}: it holds no usable readings. Give another recording.")

    def times(self) -> set[datetime]:
        return {EPOCH + timedelta(microseconds=it) for it in self._times_us}

    def __len__(self) -> int:
        return len(self._times_us)

    def __iter__(self) -> Iterator[Batch]:
        lanes = pl.DataFrame(schema=SCHEMA).select("detector", "lane", since="time")
        for hour in self._spool.hours():
            seen = hour.drop_nulls("lane").select("detector", "lane", since="time")
            lanes = pl.concat([lanes, seen]).group_by("detector", "lane").min()
            rows = pl.concat([hour.unique(), _silent_lanes(hour, lanes)])
            rows = rows.sort("time", "detector", "lane", *Reading._fields[1:-1])
            readings, start = rows.select(Reading._fields), 0
            batches = rows.group_by("time", maintain_order=True).agg(pl.min("interval_s"), pl.len())
            for time, interval_s, count in batches.iter_rows():
                own = readings.slice(start, count).iter_rows()
                yield Batch(time, interval_s, tuple(map(Reading._make, own)))
                start += count


def _silent_lanes(rows: pl.DataFrame, lanes: pl.DataFrame) -> pl.DataFrame:
    """Empty rows for lanes that have reported before, so that their absence can be seen."""
    reporting = rows.drop_nulls("lane").select("time", "interval_s", "detector").unique()
    due = reporting.join(lanes, "detector").filter(pl.col("since") < pl.col("time"))
    return in_schema(due.join(rows, ["time", "detector", "lane"], "anti"))
