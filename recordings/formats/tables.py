"""Tables with a row per detector, or lane, and interval: rampctl's own, and those with a map."""

from collections.abc import Iterator
from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl

from motorway.errors import InputError
from motorway.readings import MAX_INTERVAL_S, MAX_LANE, MIN_INTERVAL_S
from motorway.units import KM_PER_MILE, SECONDS_PER_HOUR
from recordings.column_map import MEASURED, ColumnMap
from recordings.daylight_saving import settled
from recordings.grids import ROW
from recordings.rows import SCHEMA, Context, refuse_clashes, stamped_at_end
from recordings.table import Header, Table, no_rows_error, plain, read_pieces
from recordings.times import Clock

KEYS = ("time", "detector", "interval_s")
VALUES = ("flow_vph", "count", "speed_kmh", "speed_mph", "occupancy_pct", "queue_veh")
COLUMNS = (*KEYS, *VALUES, "observed_pct", "lane")


def read_own(path: Path, headers: list[Header], context: Context) -> Iterator[pl.DataFrame]:
    """Rows of unknown detectors stay, so that the control loop reports them."""
    names = {name: name for name in headers[0].names if name}
    empty = Table(path, pl.DataFrame(schema=dict.fromkeys([ROW, *names], pl.String)))
    try:
        empty.allow_only(COLUMNS)
        empty.require(*KEYS)
    except InputError as error:
        raise InputError(f"{error} Or read the table through --map.") from None
    if not set(VALUES) & set(names):
        raise InputError(f"{path}: no measurements. Add any of the columns {', '.join(VALUES)}.")
    # A map that names columns describes some other table.
    stated = ColumnMap() if context.map.columns else context.map
    layout = stated.model_copy(update={"columns": names})
    return settled(path, _Reader(path, headers, layout, context, is_own=True).rows(), context)


def read_mapped(path: Path, headers: list[Header], context: Context) -> Iterator[pl.DataFrame]:
    layout = context.map
    for name in layout.columns.values():
        if name not in headers[0].names:
            raise InputError(
                f"{path}: the map's column '{name}' is not among "
                f"{', '.join(headers[0].names[:20])}. Correct the map's name or encoding."
            )
    for rows in settled(path, _Reader(path, headers, layout, context, False).rows(), context):
        ended = stamped_at_end(rows) if layout.stamp == "start" else rows
        yield context.aligned(ended) if layout.align_stamps else ended


class _Reader:
    def __init__(
        self, path: Path, headers: list[Header], layout: ColumnMap, context: Context, is_own: bool
    ) -> None:
        self._path, self._headers, self._layout = path, headers, layout
        self._context, self._is_own, self._names = context, is_own, layout.columns
        self._ids = _ids_by_spelling(context.ids)

    def rows(self) -> Iterator[pl.DataFrame]:
        context, layout, names = self._context, self._layout, self._names
        zone = ZoneInfo(layout.timezone) if layout.timezone else context.network.zone
        clock = Clock(zone, self._all_stamps, layout.date_format)
        example, has_known = None, False
        for piece in self._tables():
            given = piece.cells[names["detector"]]
            example = example or given[0]
            ids = given.replace({it: self._id_of(it) for it in given.unique()})
            is_known = ids.is_in(list(context.ids))
            table, has_known = piece, has_known or is_known.any()
            if not self._is_own:
                table, ids = piece.with_cells(piece.cells.filter(is_known)), ids.filter(is_known)
            if len(ids):
                values = self._values(table)
                rows = clock.read(table, names["time"]).with_columns(
                    table.cells[ROW], detector=ids, **values
                )
                if set(names) != set(SCHEMA):  # the service's archive must always replay
                    refuse_clashes(self._path, rows)
                yield rows
        if not has_known:
            raise context.foreign(self._path, example) if example else no_rows_error(self._path)

    def _id_of(self, given: str) -> str:
        for name in (given, given.removeprefix("'")):  # as in writing.as_text
            if name in self._context.ids:
                return name
        return self._ids.get(plain(given).removesuffix(".0"), given)

    def _tables(self) -> Iterator[Table]:
        """With the date, if it has a column of its own, joined to the time."""
        names = self._names
        for header in self._headers:
            only = () if self._is_own else names.values()
            for table in read_pieces(self._path, header, self._layout.decimal, only):
                table.require(*(names[it] for it in ("date", "time", "detector") if it in names))
                if "date" not in names:
                    yield table
                    continue
                # A workbook gives its dates a time, and its times may have a date.
                day = pl.col(names["date"]).str.replace(r"[T ]0?0:00(:00(\.0+)?)?$", "")
                time = pl.col(names["time"]).str.replace(r"^\d{4}-\d\d-\d\d[T ]", "")
                stamp = (day + " " + time).alias(names["time"])
                yield table.with_cells(table.cells.with_columns(stamp))

    def _all_stamps(self) -> Iterator[str]:
        for table in self._tables():
            yield from table.cells[self._names["time"]].unique(maintain_order=True)

    def _values(self, table: Table) -> dict[str, pl.Series]:
        names = self._names
        table.learn_notation([names[it] for it in MEASURED if it in names])

        def numbers(name: str, one_percent: float | None = None) -> pl.Series:
            codes = self._layout.missing.get(name, ())
            return _numbers(table, names.get(name, ""), codes, one_percent)

        interval_s = numbers("interval_s")
        if self._layout.interval_s:
            interval_s = interval_s.fill_null(self._layout.interval_s)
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
        }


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


def _ids_by_spelling(ids: set[str]) -> dict[str, str]:
    """Typing changes an id's letter case, and spreadsheets drop its leading zeros."""
    found: dict[str, set[str]] = {}
    for name in ids:
        for spelling in (plain(name), name.lstrip("0") if name.isdigit() else plain(name)):
            found.setdefault(spelling, set()).add(name)
    return {spelling: names.pop() for spelling, names in found.items() if len(names) == 1}
