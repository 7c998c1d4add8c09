"""Tables of readings: rampctl's own, and those that a map describes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl

from motorway.assembly import SECTION_VALUES
from motorway.errors import InputError, listing
from motorway.io.grids import ROW, Grid, grids_of
from motorway.io.table import Header, Table, no_rows_error, read_pieces
from recordings.column_map import ColumnMap
from recordings.column_words import holds_directions
from recordings.daylight_saving import resolve_clock_changes
from recordings.formats import vehicles
from recordings.formats.bad_rows import BadRows
from recordings.formats.table_columns import Series, headers_for, lacking, series_of, station_of
from recordings.formats.table_stamps import PACE, joined_stamp, times_of_day, with_pace
from recordings.formats.table_values import is_among, readings_of
from recordings.rows import (
    HAS_EMPTY_LANE,
    SCHEMA,
    ReadContext,
    Source,
    UnknownTableError,
    stamped_at_end,
)
from recordings.times import StampReader, shown_day_first

KEYS = ("time", "detector", "interval_s")
VALUES = (
    *("flow_vph", "count", "speed_kmh", "speed_mph"),
    *("occupancy_pct", "queue_veh", "travel_time_s"),
)
COLUMNS = (*KEYS, *VALUES, "observed_pct", "lane", "samples")
MAX_LABELS = 5
ID = "\0id"  # no user's column has this name

DayFirstIn = Callable[[Iterable[str]], bool | None]


@dataclass(frozen=True)
class MappedTable:
    """A file as one of a map's layouts sees it."""

    layout: ColumnMap
    grids: list[Grid]
    headers: list[Header]  # one for each sheet with readings


def mapped_tables(path: Path, grids: list[Grid], context: ReadContext) -> Iterator[MappedTable]:
    """Those for which the file has at least one of the columns."""
    for layout in context.map.layouts_for(path):
        decoded = grids_of(path, layout.encoding) if layout.encoding else grids
        if headers := headers_for(layout, decoded, context):
            yield MappedTable(layout, decoded, headers)


def read_own(path: Path, headers: list[Header], context: ReadContext) -> Iterator[pl.DataFrame]:
    """Rows of unknown detectors stay, so that the control loop reports them."""
    names: dict[str, tuple[str, ...]] = {name: (name,) for name in headers[0].names if name}
    empty = Table(path, pl.DataFrame(schema=dict.fromkeys([ROW, *names], pl.String)))
    try:
        empty.allow_only(COLUMNS)
        empty.require(*KEYS)
    except InputError as error:
        cure = "Or read the table through --map, which `rampctl check` drafts."
        raise UnknownTableError(path, f"{error} {cure}") from None
    if not set(VALUES) & set(names):
        raise InputError(f"{path}: no measurements. Add any of the columns {', '.join(VALUES)}.")
    stated = context.map.general_for(path)
    layout = stated.model_copy(update={"columns": names, "interval_s": None})
    sheets = [(header, [Series(None, None, names)]) for header in headers]
    return _TableReader(path, context, is_own=True).rows([(layout, sheets)])


def read_mapped(
    path: Path,
    tables: list[MappedTable],
    context: ReadContext,
    day_first_in: DayFirstIn = shown_day_first,
) -> Iterator[pl.DataFrame]:
    """Each row is read by the first of the layouts whose `only` it fits."""
    parts = []
    for table in tables:
        parts.append((table.layout, list(_sheets(path, table, context))))
        if not table.layout.only:
            break
    yield from _TableReader(path, context, is_own=False, day_first_in=day_first_in).rows(parts)


Sheet = tuple[Header, list[Series]]


def _sheets(path: Path, table: MappedTable, context: ReadContext) -> Iterator[Sheet]:
    layout, used = table.layout, {header.grid.sheet for header in table.headers}
    for header in table.headers:
        if absent := lacking(layout, header, context):
            raise InputError(
                f"{path}: the map's column '{absent[0]}' is not among "
                f"{', '.join(header.names[:20])}. Correct the map's name or encoding."
            )
        series = series_of(path, layout, header, context)
        if "detector" not in layout.columns and series[0].detector is None:
            notes = [grid for grid in table.grids if grid.sheet not in used]
            name = station_of(path, header, notes, layout, context)
            series = [Series(name, unnamed.lane, unnamed.names) for unnamed in series]
        yield header, series


class _TableReader:
    """Goes through one file once for each layout."""

    def __init__(
        self,
        path: Path,
        context: ReadContext,
        is_own: bool,
        day_first_in: DayFirstIn = shown_day_first,
    ) -> None:
        self._path, self._context, self._is_own = path, context, is_own
        self._day_first_in = day_first_in
        self._bad_rows = BadRows(context)
        self._earlier: list[ColumnMap] = []  # which have taken their rows
        self._unpicked: dict[str, int] = {}  # rows that `only` left out so far, by what they hold
        self._example: str | None = None
        self._has_known = self._has_spans = False

    def rows(self, parts: list[tuple[ColumnMap, list[Sheet]]]) -> Iterator[pl.DataFrame]:
        path, context = self._path, self._context
        for layout, sheets in parts:
            self._unpicked = {}
            pieces = (rows for sheet in sheets for rows in self._read(layout, sheet, sheets))
            yield from self._in_intervals(resolve_clock_changes(path, pieces, context), layout)
            self._earlier.append(layout)
        self._bad_rows.end_file()
        for held, count in self._unpicked.items():
            context.unused_data.unused[f"the map's 'only' leaves out {held}"] += count
        if self._has_known:
            return
        if self._unpicked and not self._example:
            found = listing(list(self._unpicked), 3)
            raise InputError(f"{path}: no row fits the map's 'only'. They have {found}.")
        raise context.foreign(path, self._example) if self._example else no_rows_error(path)

    def _in_intervals(
        self, pieces: Iterator[pl.DataFrame], layout: ColumnMap
    ) -> Iterator[pl.DataFrame]:
        if layout.per_vehicle and layout.interval_s:
            return vehicles.counted(pieces, layout.interval_s, self._context)
        # A span is read by its start, whatever the map says.
        ended = (
            stamped_at_end(rows) if layout.stamp == "start" or self._has_spans else rows
            for rows in pieces
        )
        if not layout.align_stamps:
            return ended
        # On the steps of the stated interval, two stamps of a faster detector would become one.
        return (
            self._context.aligned(rows.with_columns(interval_s=PACE)).with_columns(
                rows["interval_s"]
            )
            for rows in with_pace(ended)
        )

    def _read(self, layout: ColumnMap, sheet: Sheet, sheets: list[Sheet]) -> Iterator[pl.DataFrame]:
        context, bad_rows, (header, all_series) = self._context, self._bad_rows, sheet
        used = {name for series in all_series for names in series.names.values() for name in names}
        is_archive = self._is_own and {*used, *SECTION_VALUES} == set(SCHEMA)
        source = context.number_of(Source(self._path, header, used, is_archive))
        directions = _Directions(header, used | set(layout.only))
        picking = {name for own in (*self._earlier, layout) for name in own.only}
        wanted = {*used, *picking, *directions.columns}
        stamp_reader = None
        for piece in read_pieces(self._path, header, layout.decimal, wanted, bad_rows.too_long):
            table = self._of_network(self._with_keys(bad_rows.watch(piece), layout), layout)
            count = len(table.cells)
            series = [own for own in all_series if count and self._is_wanted(own, count)]
            if series:
                directions.check(table)
                stamp_reader = stamp_reader or self._stamp_reader(table, layout, sheets)
                stamps = stamp_reader.read(table, _stamp_name(layout))
                keys = stamps.with_columns(table.cells[ROW], source, detector=table.cells[ID])
                if bad_rows.take():
                    is_read = keys["time"].is_not_null()
                    keys, table = (
                        keys.filter(is_read),
                        table.with_cells(table.cells.filter(is_read)),
                    )
                rows = pl.concat(
                    readings_of(table, keys, own, layout, bad_rows, context) for own in series
                )
                if is_archive:  # it holds what the control loop was given, and must give the same
                    rows = rows.with_columns(pl.lit(False).alias(HAS_EMPTY_LANE))
                yield rows.sort(ROW, maintain_order=True) if len(series) > 1 else rows
            bad_rows.end_piece(table.cells)

    def _with_keys(self, table: Table, layout: ColumnMap) -> Table:
        """The rows of this layout that have a stamp and an id, each in one column."""
        table = self._picked(table.with_cells(self._bad_rows.without(table.cells)), layout)
        names = layout.columns
        table.require(
            *(name for key in ("date", "time", "detector") for name in names.get(key, ()))
        )
        ids = pl.concat_str(names["detector"], separator=" ") if "detector" in names else None
        cells = self._bad_rows.without(table.cells).with_columns(_stamps(layout))
        return table.with_cells(cells.with_columns(**{ID: ids}).cast({ID: pl.String}))

    def _picked(self, table: Table, layout: ColumnMap) -> Table:
        cells = table.cells
        for earlier in self._earlier:
            if set(earlier.only) <= set(cells.columns):
                fits = [is_among(cells[name], labels) for name, labels in earlier.only.items()]
                cells = cells.filter(~pl.all_horizontal(fits))
        for name, labels in layout.only.items():
            fit = is_among(cells[name], labels)
            others = cells[name].filter(~fit).fill_null("").alias("")
            for label, count in others.value_counts(sort=True).iter_rows():
                held = f"{name} '{label[:40]}'"
                if held not in self._unpicked and len(self._unpicked) >= MAX_LABELS:
                    held = "further values"
                self._unpicked[held] = self._unpicked.get(held, 0) + count
            cells = cells.filter(fit)
        return table.with_cells(cells)

    def _of_network(self, table: Table, layout: ColumnMap) -> Table:
        """The rows to read, with the network's ids if a column holds those."""
        if "detector" not in layout.columns or table.cells.is_empty():
            return table
        context, given = self._context, table.cells[ID]
        ids = given.replace({name: context.id_of(name, layout.ids) for name in given.unique()})
        is_known = context.are_known(ids)
        self._example, self._has_known = self._example or ids[0], self._has_known or is_known.any()
        cells = table.cells.with_columns(ids)
        return table.with_cells(cells if self._is_own else cells.filter(is_known))

    def _is_wanted(self, series: Series, row_count: int) -> bool:
        if series.detector is None:
            return True
        is_known = self._context.knows(series.detector, row_count)
        self._example, self._has_known = series.detector, self._has_known or is_known
        return is_known

    def _stamp_reader(self, first: Table, layout: ColumnMap, sheets: list[Sheet]) -> StampReader:
        def all_stamps() -> Iterator[str]:
            names = (*layout.columns.get("date", ()), *layout.columns["time"])
            for header, _ in sheets:
                for table in read_pieces(self._path, header, None, names, {}):
                    stamps = table.cells.select(_stamps(layout)).to_series()
                    yield from stamps.drop_nulls().unique(maintain_order=True)

        zone = ZoneInfo(layout.timezone) if layout.timezone else self._context.network.zone
        completion = times_of_day(first, layout, self._context)
        self._has_spans = completion.has_spans
        return StampReader(zone, all_stamps, layout.date_format, self._day_first_in, completion)


class _Directions:
    """Refuses a detector with rows of two directions, whose lanes would be summed as one road's."""

    def __init__(self, header: Header, used: set[str]) -> None:
        rows = header.grid.top[header.rows_above_data :]
        self.columns = [
            name
            for n, name in enumerate(header.names)
            if name and name not in used and header.names.count(name) == 1
            if holds_directions(name, {cell for row in rows for cell in row[n : n + 1] if cell})
        ]
        self._seen: dict[tuple[str, str | None], str] = {}  # by column and detector

    def check(self, table: Table) -> None:
        for name in self.columns:
            firsts = table.cells.with_row_index("\0n").drop_nulls(name)
            firsts = firsts.unique([ID, name], keep="first", maintain_order=True)
            for position, detector, label in firsts.select("\0n", ID, name).iter_rows():
                first = self._seen.setdefault((name, detector), label)
                if first.casefold() != label.casefold():
                    raise table.error(
                        position,
                        name,
                        f"{detector or 'the table'} has rows of two directions, '{first[:40]}' and "
                        f"'{label[:40]}'. Pick one in the map, like "
                        f"only: {{{name}: {first[:40]}}}.",
                    )


def _stamp_name(layout: ColumnMap) -> str:
    return " and ".join((*layout.columns.get("date", ()), *layout.columns["time"]))


def _stamps(layout: ColumnMap) -> pl.Expr:
    return joined_stamp(layout.columns).alias(_stamp_name(layout))
