"""Probe speeds by segment, as NPMRDS, INRIX and HERE export them through RITIS."""

import math
from collections.abc import Iterator
from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl

from motorway.errors import InputError
from motorway.importers.corridor import Notes
from motorway.importers.probe_segments import (
    FILE_NAMES,
    IDS,
    STAMP,
    ProbeSegment,
    beside,
    read_segments,
)
from motorway.io.grids import ROW, Grid
from motorway.io.table import Header, Table, find_headers, no_rows_error, read_pieces
from motorway.readings import MAX_INTERVAL_S
from motorway.units import KM_PER_MILE, SECONDS_PER_HOUR
from recordings.daylight_saving import resolve_clock_changes
from recordings.rows import ReadContext, stamped_at_end
from recordings.times import StampReader
from recordings.unused_data import MAX_NAMED

SPEED = "speed"  # mph
TRAVEL_TIMES_S = {"travel_time_seconds": 1, "travel_time_minutes": 60}
INRIX_SCORE, INRIX_LIVE = "confidence_score", 30  # 20 and 10 are the usual and the free speed
HERE_SCORE, HERE_FILLED = "confidence", 0.7  # up to this, the usual speed or the limit
COLUMNS = (*IDS, STAMP, SPEED, *TRAVEL_TIMES_S, INRIX_SCORE, HERE_SCORE)
FILLED_IN = "the supplier filled their speeds in, by its {}"
CONCLUSIVE_STAMPS, ENOUGH_STAMPS = 10, 100  # to tell the length of a bin
SAME_LENGTH_SHARE = 0.02
ZULU = r"[Zz]$"

Export = tuple[Path, list[Header]]


def recognise(grids: list[Grid]) -> list[Header]:
    headers = find_headers(grids, COLUMNS)
    return [header for header in headers if STAMP in header.names and set(IDS) & set(header.names)]


def read(exports: list[Export], tables: list[Path], context: ReadContext) -> Iterator[pl.DataFrame]:
    """Without `tables`, each export takes the tables of segments that lie in its folder."""
    found: dict[Path, list[ProbeSegment]] = {}
    notes = Notes()
    for path, headers in exports:
        for listing in (own := tables or beside(path)):
            found[listing] = found.get(listing) or read_segments(listing, notes)
        reader = _ProbeReader(
            path, headers, [segment for table in own for segment in found[table]], context
        )
        yield from map(stamped_at_end, resolve_clock_changes(path, reader.rows(), context))
    for line in notes.lines(MAX_NAMED):
        context.warn(line)


class _ProbeReader:
    def __init__(
        self, path: Path, headers: list[Header], segments: list[ProbeSegment], context: ReadContext
    ) -> None:
        self._path, self._headers, self._context = path, headers, context
        names, stated = headers[0].names, context.map
        self._id = next(column for column in IDS if column in names)
        if {SPEED, *TRAVEL_TIMES_S}.isdisjoint(names):
            raise InputError(
                f"{path}: it has no column {SPEED} or {' or '.join(TRAVEL_TIMES_S)}. Export one."
            )
        if self._id.startswith("xd") and INRIX_SCORE not in names:
            context.warn(
                f"{path}: without {INRIX_SCORE}, speeds that INRIX filled in pass for "
                "measurements. Export that column too."
            )
        general = stated.general_for(path)
        self._stated_s = stated.probe_interval_s or general.interval_s
        self._zone, self._date_format = (
            stated.probe_timezone or general.timezone,
            general.date_format,
        )
        self._section_km = context.network.section_lengths_km()
        self._segments: dict[str, ProbeSegment] = {}
        self._changed: set[str] = set()
        for segment in segments:
            before = self._segments.get(name := context.id_of(segment.id), segment)
            if not math.isclose(
                before.length_km or 0, segment.length_km or 0, rel_tol=SAME_LENGTH_SHARE
            ):
                self._changed.add(name)
            self._segments[name] = segment
        self._stamp_readers: dict[str, StampReader] = {}

    def rows(self) -> Iterator[pl.DataFrame]:
        context, interval_s, example = self._context, None, None
        for table in self._tables():
            given = table.cells[self._id]
            ids = given.replace({name: context.id_of(name) for name in given.unique()})
            example, cells = example or ids[0], table.cells.with_columns(ids)
            table = table.with_cells(cells.filter(context.are_known(ids)))
            if table.cells.is_empty():
                continue
            table.refuse(
                ~table.cells[self._id].is_in(list(self._section_km)),
                self._id,
                "is no section in the network file. Give it to_link and to_km.",
            )
            interval_s = interval_s or self._interval_s()
            rows = table.cells.select(ROW, detector=self._id).with_columns(
                interval_s=pl.lit(interval_s, pl.Float64),
                lane=pl.lit(None, pl.Int64),
                speed_kmh=self._speeds_kmh(table),
            )
            yield rows.join(self._stamps(table), ROW, maintain_order="left")
        if example is None:
            raise no_rows_error(self._path)
        if interval_s is None:
            error = context.foreign(self._path, example)
            raise type(error)(f"{str(error).rstrip()} `rampctl import --sections` adds segments.")

    def _tables(self) -> Iterator[Table]:
        for header in self._headers:
            for table in read_pieces(self._path, header, only=COLUMNS):
                table.require(self._id, STAMP)
                yield table

    def _read(self, table: Table, zone: str) -> pl.DataFrame:
        def all_stamps() -> Iterator[str]:
            return (stamp for own in self._tables() for stamp in own.cells[STAMP].unique())

        if zone not in self._stamp_readers:
            self._stamp_readers[zone] = StampReader(ZoneInfo(zone), all_stamps, self._date_format)
        local = table.with_cells(table.cells.with_columns(pl.col(STAMP).str.replace(ZULU, "")))
        return self._stamp_readers[zone].read(local, STAMP).with_columns(table.cells[ROW])

    def _stamps(self, table: Table) -> pl.DataFrame:
        """Reads each segment's stamps in its own time zone. NPMRDS's are local despite their Z."""
        if not self._zone and table.cells[STAMP].str.contains(ZULU).any():
            self._context.warn(
                f"{self._path}: its stamps end in Z, but are read as local time, which those of "
                "NPMRDS are. If they are UTC, give probe_timezone: UTC in a map file."
            )
        ids = table.cells[self._id]
        zones = ids.replace_strict({name: self._zone_of(name) for name in ids.unique()})
        return pl.concat(
            self._read(table.with_cells(table.cells.filter(zones == zone)), zone)
            for zone in zones.unique(maintain_order=True)
        )

    def _zone_of(self, name: str) -> str:
        listed = self._segments[name].timezone if name in self._segments else None
        return self._zone or listed or self._context.network.timezone

    def _interval_s(self) -> float:
        """A bin's length, which no export states: the longest step on which all stamps lie."""
        times_s: set[int] = set()
        for table in self._tables():
            times_s.update(self._read(table, "UTC")["time"].dt.epoch("s").unique())
            if len(times_s) >= ENOUGH_STAMPS:
                break
        first_s, cure = min(times_s), "give probe_interval_s in a map file"
        step_s = math.gcd(*(it - first_s for it in times_s))
        is_conclusive = len(times_s) >= CONCLUSIVE_STAMPS and step_s % 60 == 0
        if self._stated_s:
            if is_conclusive and step_s != self._stated_s:
                self._context.warn(
                    f"{self._path}: its stamps show bins of {step_s} s, but they are read as the "
                    f"map's {self._stated_s:g} s. Correct probe_interval_s."
                )
            return self._stated_s
        if is_conclusive and step_s > MAX_INTERVAL_S:
            raise InputError(
                f"{self._path}: its bins last {step_s // 60} minutes. Export it by "
                f"{MAX_INTERVAL_S // 60} minutes or less."
            )
        if step_s % 60 or not 0 < step_s <= MAX_INTERVAL_S:
            raise InputError(
                f"{self._path}: its stamps do not show how long a bin lasts. To say so, {cure}."
            )
        if not is_conclusive:
            self._context.warn(
                f"{self._path}: by only {len(times_s)} stamps, its bins last {step_s} s. "
                f"If they are shorter, {cure}."
            )
        return step_s

    def _speeds_kmh(self, table: Table) -> pl.Series:
        """Turns travel times into speeds, which also hold for a section that is cut short."""
        table.learn_notation([SPEED, *TRAVEL_TIMES_S, INRIX_SCORE, HERE_SCORE])
        speed_kmh = _positive(table, SPEED) * KM_PER_MILE
        for column, unit_s in TRAVEL_TIMES_S.items():
            time_h = _positive(table, column) * unit_s / SECONDS_PER_HOUR
            ids = table.cells[self._id]
            timed = ids.filter(speed_kmh.is_null() & time_h.is_not_null()).unique()
            if len(timed):
                lengths_km = {name: self._length_km(name) for name in timed}
                speed_kmh = speed_kmh.fill_null(
                    ids.replace_strict(lengths_km, default=None) / time_h
                )
        for column, top in ((INRIX_SCORE, INRIX_LIVE), (HERE_SCORE, 1)):
            if column not in table.columns:
                continue
            score = table.numbers(column)
            problem = f"is outside 0 to {top}. Correct it, or read the table through --map."
            table.refuse(~score.is_between(0, top).fill_null(True), column, problem)
            is_live = score >= INRIX_LIVE if column == INRIX_SCORE else score > HERE_FILLED
            is_filled = ~is_live.fill_null(False) & speed_kmh.is_not_null()
            self._context.unused_data.unused[FILLED_IN.format(column)] += int(is_filled.sum())
            speed_kmh = speed_kmh.set(is_filled, None)
        return speed_kmh

    def _length_km(self, name: str) -> float:
        if name in self._changed:
            self._context.warn(
                f"{self._path}: the table has several lengths for some segments, and travel times "
                "are taken to be over the latest. Keep only the rows that held then."
            )
        if length_km := self._segments[name].length_km if name in self._segments else None:
            return length_km
        self._context.warn(
            f"{self._path}: no table gives the lengths of some segments, so their travel times are "
            f"taken to be over the network's sections. Add the export's {' or '.join(FILE_NAMES)}."
        )
        return self._section_km[name]


def _positive(table: Table, column: str) -> pl.Series:
    """A bin without a probe is empty, or 0."""
    values = table.numbers(column)
    table.refuse((values < 0).fill_null(False), column, "is negative. Leave it empty if missing.")
    return values.set((values == 0).fill_null(False), None)
