"""IRIS's binned archive: a file per loop, day and quantity, with a value per 30 s of the clock."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from motorway.errors import InputError
from motorway.units import KM_PER_MILE, SECONDS_PER_HOUR
from recordings.files import read_head
from recordings.rows import UNDATED_DAY, Context
from recordings.times import EARLIEST_YEAR, LATEST_YEAR, TIME, in_utc

BINS, BIN_S, SCANS_PER_BIN = 2880, 30.0, 1800
# By the suffix's letter: the quantity, how a bin is stored, and the factor to our unit.
KINDS = {
    "v": ("flow_vph", "i1", SECONDS_PER_HOUR / BIN_S),
    "c": ("occupancy_pct", ">i2", 100 / SCANS_PER_BIN),
    "s": ("speed_kmh", "i1", KM_PER_MILE),
}
NAME = re.compile(r"(.+)\.([vcs])30(\.gz)?", re.IGNORECASE)


def is_binned(path: Path) -> bool:
    """The content is bare numbers: only the name says what they are, and whose."""
    return bool(NAME.fullmatch(path.name))


def read(paths: list[Path], context: Context) -> Iterator[pl.DataFrame]:
    files: dict[tuple[Path, str], dict[str, Path]] = defaultdict(dict)
    for path in paths:
        if (name := NAME.fullmatch(path.name)) and name[1] in context.ids:
            files[path.absolute().parent, name[1]][name[2].lower()] = path
    if paths and not files:
        raise context.foreign(paths[0], paths[0].name.partition(".")[0])
    for (folder, loop), by_kind in files.items():
        values = {KINDS[kind][0]: _values(path, kind) for kind, path in by_kind.items()}
        ends = _bin_ends(_day(folder, context), context.network.zone)
        rows = pl.DataFrame({"time": ends, **values}).filter(
            pl.any_horizontal(pl.exclude("time").is_not_null())
        )
        if rows["time"].has_nulls():
            context.warn(f"{folder}: the bins in the change of daylight saving are left out.")
        yield rows.drop_nulls("time").with_columns(detector=pl.lit(loop), interval_s=BIN_S)


def _values(path: Path, kind: str) -> pl.Series:
    _, stored, factor = KINDS[kind]
    size = BINS * np.dtype(stored).itemsize
    content = read_head(path, size + 1)
    if len(content) != size:
        raise InputError(
            f"{path}: a .{kind}30 file has {size:,} bytes; this does not. Copy it again."
        )
    bins = np.frombuffer(content, stored).astype(float)
    return pl.Series(np.where(bins < 0, np.nan, bins * factor), nan_to_null=True)


def _day(folder: Path, context: Context) -> datetime:
    if named := re.search(r"(?<!\d)(\d{4})-?(\d\d)-?(\d\d)(?!\d)", folder.name):
        with suppress(ValueError):
            if EARLIEST_YEAR <= int(named[1]) < LATEST_YEAR:
                return datetime(int(named[1]), int(named[2]), int(named[3]))
    if stated := context.map.binned_date:
        return datetime(stated.year, stated.month, stated.day)
    context.warn(
        f"{folder}: its binned files have no date, so they are put on {UNDATED_DAY.date()}. "
        "Name the folder like 20181007, or give binned_date in a map file."
    )
    return UNDATED_DAY


@lru_cache(maxsize=4)
def _bin_ends(day: datetime, zone: ZoneInfo) -> pl.Series:
    """Null in an hour that the clock skips or repeats, for which the file has only one place."""

    def end(n: int) -> datetime | None:
        try:
            return in_utc(day + timedelta(seconds=n * BIN_S), zone) + timedelta(seconds=BIN_S)
        except ValueError:
            return None

    return pl.Series([end(n) for n in range(BINS)], dtype=TIME)
