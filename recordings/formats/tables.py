"""Tables with a row per interval: rampctl's own, and those that a map describes."""

import re
from collections.abc import Iterator
from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl

from motorway.assembly import SECTION_VALUES
from motorway.assembly import VALUES as READ
from motorway.errors import InputError
from motorway.io.grids import ROW, Grid
from motorway.io.table import Header, Table, no_rows_error, normalised, read_pieces
from motorway.readings import MAX_INTERVAL_S, MAX_LANE, MIN_INTERVAL_S
from motorway.units import KM_PER_MILE, SECONDS_PER_HOUR
from recordings.column_map import MEASURED, ColumnMap
from recordings.daylight_saving import resolve_clock_changes
from recordings.formats.table_columns import Series, lacking, series_of, station_of
from recordings.rows import SCHEMA, ReadContext, UnknownTableError, refuse_clashes, stamped_at_end
from recordings.times import StampReader

KEYS = ("time", "detector", "interval_s")
VALUES = (
    *("flow_vph", "count", "speed_kmh", "speed_mph"),
    *("occupancy_pct", "queue_veh", "travel_time_s"),
)
COLUMNS = (*KEYS, *VALUES, "observed_pct", "lane", "samples")


def read_own(path: Path, headers: list[Header], context: ReadContext) -> Iterator[pl.DataFrame]:
    """Rows of unknown detectors stay, so that the control loop reports them."""
    names = {name: name for name in headers[0].names if name}
    empty = Table(path, pl.DataFrame(schema=dict.fromkeys([ROW, *names], pl.String)))
    try:
        empty.allow_only(COLUMNS)
        empty.require(*KEYS)
    except InputError as error:
        cure = "Or read the table through --map, which `rampctl check` drafts."
        raise UnknownTableError(path, f"{error} {cure}") from None
    if not set(VALUES) & set(names):
        raise InputError(f"{path}: no measurements. Add any of the columns {', '.join(VALUES)}.")
    # A map that names columns describes some other table.
    stated = ColumnMap() if context.map.columns else context.map
    layout = stated.model_copy(update={"columns": names, "interval_s": None})
    sheets = [(it, [Series(None, None, names)]) for it in headers]
    return resolve_clock_changes(
        path, _TableReader(path, sheets, layout, context, is_own=True).rows(), context
    )


def read_mapped(
    path: Path,
    grids: list[Grid],
    headers: list[Header],
    layout: ColumnMap,
    context: ReadContext,
    is_american: bool = False,
) -> Iterator[pl.DataFrame]:
    sheets, used = [], {it.grid.sheet for it in headers}
    for header in headers:
        if absent := lacking(layout, header, context):
            raise InputError(
                f"{path}: the map's column '{absent[0]}' is not among "
                f"{', '.join(header.names[:20])}. Correct the map's name or encoding."
            )
        series = series_of(layout, header, context)
        if "detector" not in layout.columns and series[0].detector is None:
            name = station_of(
                path, header, [grid for grid in grids if grid.sheet not in used], context
            )
            series = [Series(name, unnamed.lane, unnamed.names) for unnamed in series]
        sheets.append((header, series))
    reader = _TableReader(path, sheets, layout, context, is_own=False)
    for rows in resolve_clock_changes(path, reader.rows(is_american), context):
        ended = stamped_at_end(rows) if layout.stamp == "start" else rows
        yield context.aligned(ended) if layout.align_stamps else ended


class _TableReader:
    def __init__(
        self,
        path: Path,
        sheets: list[tuple[Header, list[Series]]],
        layout: ColumnMap,
        context: ReadContext,
        is_own: bool,
    ) -> None:
        self._path, self._sheets, self._layout = path, sheets, layout
        self._context, self._is_own, self._names = context, is_own, layout.columns
        self._stamp = " and ".join(
            self._names[key] for key in ("date", "time") if key in self._names
        )
        self._example: str | None = None
        self._has_known = False

    def rows(self, is_american: bool = False) -> Iterator[pl.DataFrame]:
        context, layout = self._context, self._layout
        zone = ZoneInfo(layout.timezone) if layout.timezone else context.network.zone
        stamp_reader = StampReader(zone, self._all_stamps, layout.date_format, is_american)
        for piece, all_series in self._tables():
            table, ids = self._of_network(piece)
            series = [
                candidate
                for candidate in all_series
                if self._is_wanted(candidate, len(table.cells))
            ]
            if not series or table.cells.is_empty():
                continue
            stamps = stamp_reader.read(table, self._stamp).with_columns(
                table.cells[ROW], detector=ids
            )
            rows = pl.concat(self._readings(table, stamps, it) for it in series)
            # The service's archive must always replay, also that of earlier releases.
            if {*self._names, *SECTION_VALUES} != set(SCHEMA):
                refuse_clashes(self._path, rows)
            if not rows.is_empty():
                yield rows.sort(ROW, maintain_order=True) if len(series) > 1 else rows
        if not self._has_known:
            example = self._example
            raise context.foreign(self._path, example) if example else no_rows_error(self._path)

    def _of_network(self, table: Table) -> tuple[Table, pl.Series | None]:
        """The rows to read, with their ids if a column holds those."""
        if "detector" not in self._names:
            return table, None
        given = table.cells[self._names["detector"]]
        ids = given.replace({name: self._context.id_of(name) for name in given.unique()})
        is_known = self._context.are_known(ids)
        self._example, self._has_known = self._example or ids[0], self._has_known or is_known.any()
        if self._is_own:
            return table, ids
        return table.with_cells(table.cells.filter(is_known)), ids.filter(is_known)

    def _is_wanted(self, series: Series, row_count: int) -> bool:
        if series.detector is None:
            return True
        is_known = self._context.knows(series.detector, row_count)
        self._example, self._has_known = series.detector, self._has_known or is_known
        return is_known

    def _readings(self, table: Table, stamps: pl.DataFrame, series: Series) -> pl.DataFrame:
        rows = stamps.with_columns(**_values(table, series.names, self._layout, self._context))
        if series.detector is not None:
            rows = rows.with_columns(detector=pl.lit(series.detector))
        if series.lane is not None:
            # The table has columns for its widest station, so an empty one may be no lane.
            own = [column for name, column in series.names.items() if column != self._names[name]]
            exists = table.cells.select(pl.any_horizontal(pl.col(own).is_not_null())).to_series()
            rows = rows.with_columns(lane=pl.lit(series.lane, pl.Int64)).filter(exists)
        return rows.cast(dict.fromkeys(READ, pl.Float64))

    def _tables(self) -> Iterator[tuple[Table, list[Series]]]:
        """The file's pieces, with any separate column of dates joined to the times."""
        names = self._names
        for header, series in self._sheets:
            only = (
                set()
                if self._is_own
                else {column for own in series for column in own.names.values()}
            )
            for table in read_pieces(self._path, header, self._layout.decimal, only):
                table.require(*(names[key] for key in ("date", "time", "detector") if key in names))
                if "date" not in names:
                    yield table, series
                    continue
                stamp = joined_stamp(names["date"], names["time"]).alias(self._stamp)
                yield table.with_cells(table.cells.with_columns(stamp)), series

    def _all_stamps(self) -> Iterator[str]:
        for table, _ in self._tables():
            yield from table.cells[self._stamp].unique(maintain_order=True)


def joined_stamp(date: str, time: str) -> pl.Expr:
    """A workbook gives its dates a time, and its times may have a date."""
    day = pl.col(date).str.replace(r"[T ]0?0:00(:00(\.0+)?)?$", "")
    return day + " " + pl.col(time).str.replace(r"^\d{4}-\d\d-\d\d[T ]", "")


def _values(
    table: Table, names: dict[str, str], layout: ColumnMap, context: ReadContext
) -> dict[str, pl.Series]:
    """One series' cells as readings in rampctl's units."""
    measured = [names[quantity] for quantity in MEASURED if quantity in names]
    if "status" in names:
        table = _without_bad_status(table, names["status"], measured, layout, context)
    table.learn_notation(measured)

    def numbers(name: str, one_percent: float | None = None) -> pl.Series:
        return _numbers(table, names.get(name, ""), layout.missing.get(name, ()), one_percent)

    interval_s = numbers("interval_s")
    if layout.interval_s:
        interval_s = interval_s.fill_null(layout.interval_s)
    table.refuse(
        ~interval_s.is_between(MIN_INTERVAL_S, MAX_INTERVAL_S).fill_null(False),
        names.get("interval_s", ""),
        f"is outside {MIN_INTERVAL_S} to {MAX_INTERVAL_S}. Give the interval in seconds.",
    )
    counted_vph = numbers("count") * SECONDS_PER_HOUR / interval_s
    speed_kmh = numbers("speed_kmh").fill_null(numbers("speed_mph") * KM_PER_MILE)
    occupancy_pct = numbers("occupancy_fraction", 0.01) * 100
    return {
        "interval_s": interval_s,
        "flow_vph": numbers("flow_vph").fill_null(counted_vph),
        "speed_kmh": speed_kmh.fill_null(numbers("speed_m_s") * SECONDS_PER_HOUR / 1000),
        "occupancy_pct": numbers("occupancy_pct", 1).fill_null(occupancy_pct),
        "queue_veh": numbers("queue_veh"),
        "observed_pct": numbers("observed_pct", 1),
        "lane": _lanes(table, names.get("lane", "")),
        "travel_time_s": numbers("travel_time_s").fill_null(numbers("travel_time_min") * 60),
        "samples": numbers("samples"),
    }


def _without_bad_status(
    table: Table, column: str, measured: list[str], layout: ColumnMap, context: ReadContext
) -> Table:
    """Empties the rows with a bad status. They stay, so that their lanes count as missing."""
    status = table.cells[column].fill_null("")
    is_listed = _is_among(status, layout.good_status or layout.bad_status)
    is_bad = ~is_listed if layout.good_status else is_listed
    is_lost = is_bad & ((status != "") | table.cells[measured[0]].is_not_null())
    for value, count in status.filter(is_lost).alias("").value_counts(sort=True).iter_rows():
        context.unused_data.unused[f"their status is '{value[:40]}'"] += count
    return table.with_cells(
        table.cells.with_columns(
            pl.when(~is_bad).then(pl.col(name)).alias(name) for name in measured
        )
    )


def _is_among(cells: pl.Series, codes: tuple[str, ...]) -> pl.Series:
    """Which cells hold one of the codes, in any letter case, and with 1.0 or 1,0 for 1."""

    def bare(text: str) -> str:
        return re.sub(r"(?<=\d)[.,]0+$", "", normalised(text))

    listed = set(map(bare, codes))
    return cells.is_in([cell for cell in cells.unique() if bare(cell) in listed])


def _numbers(
    table: Table, column: str, codes: tuple[str, ...], one_percent: float | None
) -> pl.Series:
    if not codes or column not in table.columns:
        return table.numbers(column, one_percent)
    is_code = pl.col(column).str.to_lowercase().is_in([it.lower() for it in codes])
    cells = table.cells.with_columns(pl.when(~is_code).then(pl.col(column)))
    values = table.with_cells(cells).numbers(column, one_percent)
    numeric_codes = pl.Series(codes).cast(pl.Float64, strict=False).drop_nulls().to_list()
    return values.set(values.is_in(numeric_codes).fill_null(False), None)  # -1 is also -1,0


def _lanes(table: Table, column: str) -> pl.Series:
    if column in table.columns:
        number = pl.col(column).str.replace(r"^\p{L}+ ?(\d+)$", "$1")  # as in "Lane 2"
        table = table.with_cells(table.cells.with_columns(number))
    lane = table.numbers(column)
    is_odd = (lane % 1 != 0) | ~lane.is_between(0, MAX_LANE)
    table.refuse(is_odd, column, "is no lane. Number them from 1.")
    return lane.cast(pl.Int64)
