"""IRIS's binned archive: a file per loop, day and quantity, loose or in a day's .traffic zip."""

import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache, partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from motorway.errors import InputError
from motorway.io.streams import read_head
from motorway.readings import MAX_INTERVAL_S, MIN_INTERVAL_S, UNDATED_DAY
from motorway.units import KM_PER_MILE, SECONDS_PER_HOUR
from recordings.formats.bad_detectors import BadDetectors
from recordings.rows import ReadContext
from recordings.times import EARLIEST_YEAR, LATEST_YEAR, TIME, in_utc

DAY_S, SPREAD_BIN_S, SCANS_PER_S = 86_400, 30, 60
# By the suffix's letters: the quantity, how a bin is stored, and the factor for a bin's seconds.
KINDS: dict[str, tuple[str, str, Callable[[int], float]]] = {
    "v": ("flow_vph", "i1", lambda bin_s: SECONDS_PER_HOUR / bin_s),
    "op": ("occupancy_pct", ">i2", lambda _: 0.01),
    "c": ("occupancy_pct", ">i2", lambda bin_s: 100 / (SCANS_PER_S * bin_s)),
    "s": ("speed_kmh", "i1", lambda _: KM_PER_MILE),
}
NAME = re.compile(r"(.+)\.(v|c|s|op)(\d{1,5})(\.gz)?", re.IGNORECASE)
OTHER_KIND = re.compile(r"(.+)\.(vlog|(vmc|vs|vm|vl)\d+)(\.gz)?", re.IGNORECASE)
ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


@dataclass(frozen=True)
class BinnedFile:
    path: Path  # within an archive, as if that were a folder
    read: Callable[[int], bytes]  # takes the most bytes to read


def is_binned(path: Path) -> bool:
    """The content is bare numbers: only the name says what they are, and whose."""
    return bool(NAME.fullmatch(path.name) or OTHER_KIND.fullmatch(path.name))


def is_archive(path: Path) -> bool:
    if path.suffix.lower() == ".traffic":
        return True
    if read_head(path, 2) == b"PK":
        with suppress(*ZIP_FAULTS), path.open("rb") as file, zipfile.ZipFile(file) as archive:
            return any(is_binned(Path(name)) for name in archive.namelist())
    return False


def read(paths: list[Path], context: ReadContext) -> Iterator[pl.DataFrame]:
    return _rows([BinnedFile(path.absolute(), partial(read_head, path)) for path in paths], context)


def read_archive(path: Path, context: ReadContext) -> Iterator[pl.DataFrame]:
    def content(name: str, most: int) -> bytes:
        with archive.open(name) as member:
            return member.read(most)

    read_head(path, 1)  # which explains a path that cannot be read
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            names = [entry for entry in archive.namelist() if not entry.endswith("/")]
            if not names:
                raise context.foreign(path, None)
            files = [
                BinnedFile(path / entry.lstrip("/"), partial(content, entry)) for entry in names
            ]
            yield from _rows(files, context)
    except ZIP_FAULTS:
        raise InputError(f"{path}: not a whole zip archive. Copy it again.") from None


def _rows(files: list[BinnedFile], context: ReadContext) -> Iterator[pl.DataFrame]:
    by_loop: dict[tuple[Path, str], list[tuple[BinnedFile, str, int]]] = defaultdict(list)
    for file in files:
        if not (name := NAME.fullmatch(file.path.name)):
            reason = "they are vehicle logs, counts by length or other files"
            context.unused_data.unused[reason] += 1
        elif context.knows(name[1]):
            by_loop[file.path.parent, name[1]].append((file, name[2].lower(), int(name[3])))
    if not (binned := [file.path for file in files if NAME.fullmatch(file.path.name)]):
        if files:
            raise InputError(f"{files[0].path}: not a binned count, occupancy or speed, like .v30.")
        return
    bad = BadDetectors(context, "a file of their loop cannot be read")
    for (folder, loop), own in by_loop.items():
        by_bin_s = {}
        with bad.reading(loop):
            by_bin_s = _columns(own, context)
        for bin_s, columns in by_bin_s.items():
            ends = _bin_ends(_day(folder, context), context.network.zone, bin_s)
            rows = pl.DataFrame({"time": ends, **columns}).filter(
                pl.any_horizontal(pl.exclude("time").is_not_null())
            )
            if lost := rows["time"].null_count():
                context.unused_data.unused["they fall in a change of daylight saving"] += lost
            yield rows.drop_nulls("time").with_columns(detector=pl.lit(loop), interval_s=bin_s)
    bad.end_file(binned[0], binned[0].name.partition(".")[0])


def _columns(
    files: list[tuple[BinnedFile, str, int]], context: ReadContext
) -> dict[int, dict[str, pl.Series]]:
    """One loop's day, by the length of its bins and by quantity."""
    by_kind: dict[tuple[str, int], tuple[BinnedFile, pl.Series]] = {}
    for file, kind, period_s in files:
        values = _values(file, kind, period_s)
        # A loop whose period was changed has a file for each part of the day.
        other, earlier = by_kind.get(key := (kind, DAY_S // len(values)), (file, values))
        if (earlier != values).any():
            raise InputError(
                f"{file.path}: it and {other.path.name} give one loop different values for the "
                "same time. Keep one."
            )
        by_kind[key] = file, earlier.fill_null(values)
    by_bin_s: dict[int, dict[str, pl.Series]] = defaultdict(dict)
    for (kind, bin_s), (_, values) in sorted(by_kind.items()):
        columns, quantity = by_bin_s[bin_s], KINDS[kind][0]
        if quantity in columns:  # the scans, which are what the loop measured
            context.unused_data.unused["another file holds that loop's quantity"] += 1
        columns[quantity] = columns.get(quantity, values).fill_null(values)
    return by_bin_s


def _values(file: BinnedFile, kind: str, period_s: int) -> pl.Series:
    """A day's bins in rampctl's units.

    A period of over 30 s has its own bins, or is spread across bins of 30 s. The size shows which.
    """
    _, stored, factor = KINDS[kind]
    bin_s_by_size = {
        DAY_S // bin_s * np.dtype(stored).itemsize: bin_s
        for bin_s in (period_s, min(period_s, SPREAD_BIN_S))
        if bin_s >= MIN_INTERVAL_S and DAY_S % bin_s == 0
    }
    if not bin_s_by_size:
        raise InputError(f"{file.path}: IRIS has no bins of {period_s} s. Correct its name.")
    content = file.read(max(bin_s_by_size) + 1)
    if (bin_s := bin_s_by_size.get(len(content))) is None:
        sizes = " or ".join(f"{size:,}" for size in bin_s_by_size)
        raise InputError(
            f"{file.path}: a .{kind}{period_s} file has {sizes} bytes; this does not. "
            "Copy it again."
        )
    if bin_s > MAX_INTERVAL_S:
        raise InputError(
            f"{file.path}: its bins last {bin_s} s. Record with a period of {MIN_INTERVAL_S} to "
            f"{MAX_INTERVAL_S} s."
        )
    bins = np.frombuffer(content, stored).astype(float)
    return pl.Series(np.where(bins < 0, np.nan, bins * factor(bin_s)), nan_to_null=True)


def _day(folder: Path, context: ReadContext) -> datetime:
    archives = (parent for parent in folder.parents if parent.is_file())
    for place in (folder, *archives):
        if named := re.search(r"(?<!\d)(\d{4})-?(\d\d)-?(\d\d)(?!\d)", place.name):
            with suppress(ValueError):
                if EARLIEST_YEAR <= int(named[1]) < LATEST_YEAR:
                    return datetime(int(named[1]), int(named[2]), int(named[3]))
    if stated := context.map.binned_date:
        return datetime(stated.year, stated.month, stated.day)
    context.warn(
        f"{folder}: its binned files have no date, so they are put on {UNDATED_DAY.date()}. "
        "Name it like 20181007, or give binned_date in a map file."
    )
    return UNDATED_DAY


@lru_cache(maxsize=4)
def _bin_ends(day: datetime, zone: ZoneInfo, bin_s: int) -> pl.Series:
    """Null in an hour that the clock skips or repeats, for which the file has only one place."""

    def end(n: int) -> datetime | None:
        try:
            return in_utc(day + timedelta(seconds=n * bin_s), zone) + timedelta(seconds=bin_s)
        except ValueError:
            return None

    return pl.Series([end(n) for n in range(DAY_S // bin_s)], dtype=TIME)
