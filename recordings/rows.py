"""What the readers of all formats are given, and the rows that they give back."""

import logging
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from motorway.assembly import SECTION_VALUES, VALUES
from motorway.errors import InputError, suggestion
from motorway.files.network import Network
from motorway.io.table import Header, normalised
from motorway.readings import Reading
from recordings.column_map import ColumnMap
from recordings.formats.datex_sites import SiteTable
from recordings.time_formats import parse_time
from recordings.times import TIME, in_utc
from recordings.unused_data import UnusedData

SCHEMA = pl.Schema(
    {"time": TIME, "interval_s": pl.Float64(), "detector": pl.String()}
    | dict.fromkeys(Reading._fields[1:], pl.Float64())
    | {"lane": pl.Int64()}
)
READ = (*VALUES, *SECTION_VALUES)  # the columns that hold measurements
PIECE_ROWS = 20_000
# Further columns of a table's rows. The first holds the number of their `Source`.
SOURCE, CLASS, HAS_EMPTY_LANE = "source", "vehicle_class", "has_empty_lane"

Row = tuple[datetime, float, Reading]  # the interval's end and its length in seconds come first


class ForeignRecordingError(InputError):
    """A valid recording, but of another road."""


class UnknownTableError(InputError):
    """A table that needs a map."""

    def __init__(self, path: Path, message: str) -> None:
        super().__init__(message)
        self.path = path

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.path, str(self))


@dataclass(frozen=True)
class Source:
    """The table that rows came from, so that a message can point at them."""

    path: Path
    header: Header | None = None
    used_columns: Collection[str] = ()
    is_archive: bool = False  # the service's own files must always replay

    def place(self, row: int) -> str:
        sheet = self.header and self.header.grid.sheet
        return f"{self.path}{f', sheet {sheet}' if sheet else ''}, row {row}"


class ReadContext:
    """What the files of one recording share. For a post of a live feed, `now` is its clock."""

    def __init__(
        self,
        network: Network,
        column_map: ColumnMap,
        logs: bool = True,
        now: datetime | None = None,
    ) -> None:
        self.network, self.map, self.ids = network, column_map, network.feed_ids
        self.warnings: dict[str, None] = {}  # in order, each once
        self._warned: set[tuple[str, str]] = set()
        self.shifts_s: dict[float, float] = {}
        self.sources: list[Source] = []
        self.sites: SiteTable = defaultdict(dict)
        self.unused_data, self.now, self._logs = UnusedData(network), now, logs

    @property
    def is_live(self) -> bool:
        return self.now is not None

    def knows(self, name: str, rows: int = 1) -> bool:
        """Whether an id is the network's. Either way, it is noted in `unused_data`."""
        if name in self.ids:
            self.unused_data.mentioned.add(name)
        else:
            self.unused_data.note_other(name, rows)
        return name in self.ids

    def are_known(self, ids: pl.Series) -> pl.Series:
        counts = ids.alias("id").drop_nulls().value_counts().iter_rows()
        return ids.is_in([name for name, rows in counts if self.knows(name, rows)])

    def number_of(self, source: Source) -> pl.Expr:
        """The column SOURCE for a new table's rows."""
        self.sources.append(source)
        return pl.lit(len(self.sources) - 1, pl.UInt32).alias(SOURCE)

    def id_of(self, given: str, renamed: Mapping[str, str] | None = None) -> str:
        """The network's spelling of an id whose letter case or leading zeros may have been lost."""
        if renamed:
            given = renamed.get(given) or renamed.get(given.removesuffix(".0"), given)
        for name in (given, given.removeprefix("'")):  # as in writing.as_text
            if name in self.ids:
                return name
        return self._ids_by_spelling.get(normalised(given).removesuffix(".0"), given)

    @cached_property
    def _ids_by_spelling(self) -> dict[str, str]:
        found: dict[str, set[str]] = {}
        for name in self.ids:
            for spelling in (
                normalised(name),
                name.lstrip("0") if name.isdigit() else normalised(name),
            ):
                found.setdefault(spelling, set()).add(name)
        return {spelling: names.pop() for spelling, names in found.items() if len(names) == 1}

    def time_of(self, stamp: str) -> datetime:
        """Raises a ValueError whose message follows the stamp."""
        return in_utc(parse_time(stamp), self.network.zone, self.now)

    def warn(self, message: str) -> None:
        if self._logs and message not in self.warnings:
            logging.getLogger("recordings").warning(message)
        self.warnings[message] = None

    def warn_once(self, topic: str, subject: str, message: str) -> None:
        """For a message that names its file, since a recording may have one for each minute."""
        if (topic, subject) not in self._warned:
            self._warned.add((topic, subject))
            self.warn(message)

    def foreign(self, path: Path, example: str | None) -> InputError:
        """The error for a file without any of the network's detectors. `example` is one it has."""
        if example is None:
            return InputError(f"{path}: it holds no readings. Is this the right file?")
        return ForeignRecordingError(
            f"{path}: none of its detectors, such as '{example[:40]}', is in the network "
            f"{self.network.name}. Check that the ids match the network file's. "
            + suggestion(example, sorted(self.ids))
        )

    def aligned(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Moves stamps to whole intervals, so that stations polled seconds apart share a batch.

        Plain rounding would part those polled at 14 and 16 s. So the first stamps that arrive put
        the boundary between batches where no station is polled.
        """
        if rows.is_empty():
            return rows
        for interval_s in set(rows["interval_s"].unique()) - set(self.shifts_s):
            first_s = rows.filter(pl.col("interval_s") == interval_s)["time"].dt.epoch("s")
            phases = np.unique(first_s.head(1000).to_numpy() % interval_s)
            gaps = np.diff(phases, append=phases[0] + interval_s)
            centre = phases[gaps.argmax()] + (gaps.max() + interval_s) / 2
            self.shifts_s[interval_s] = round(centre / interval_s) * interval_s - centre
        interval = pl.col("interval_s")
        time_s = pl.col("time").dt.epoch("ms") / 1000 + interval.replace_strict(self.shifts_s)
        whole_s = (time_s / interval + 0.5).floor() * interval
        return rows.with_columns(time=(whole_s * 1e6).round().cast(pl.Int64).cast(TIME))


def in_schema(rows: pl.DataFrame) -> pl.DataFrame:
    """Only the columns of SCHEMA; those that are lacking are empty."""
    return rows.select(
        (pl.col(name) if name in rows.columns else pl.lit(None)).cast(kind).alias(name)
        for name, kind in SCHEMA.items()
    )


def stamped_at_end(rows: pl.DataFrame) -> pl.DataFrame:
    """Moves each row's time from the start of its interval to the end."""
    length = pl.duration(microseconds=(pl.col("interval_s") * 1e6).cast(pl.Int64))
    return rows.with_columns(pl.col("time") + length)


def in_pieces(rows: Iterable[Row]) -> Iterator[pl.DataFrame]:
    flat = ((time, interval_s, *reading) for time, interval_s, reading in rows)
    while piece := list(islice(flat, PIECE_ROWS)):
        yield pl.DataFrame(piece, SCHEMA, orient="row")


def measured(value: float | None, factor: float = 1) -> float | None:
    """The value times the factor, for formats in which a negative value means a missing one."""
    return None if value is None or value < 0 or math.isnan(value) else value * factor
