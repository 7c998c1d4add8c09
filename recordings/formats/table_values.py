"""From a table's cells to readings in rampctl's units."""

import re

import polars as pl

from motorway.io.table import Table, plain
from motorway.readings import MAX_INTERVAL_S, MAX_LANE, MIN_INTERVAL_S
from motorway.units import KM_PER_MILE, SECONDS_PER_HOUR
from recordings.column_map import MEASURED, ColumnMap
from recordings.rows import ReadContext


def values_of(
    table: Table, names: dict[str, str], layout: ColumnMap, context: ReadContext
) -> dict[str, pl.Series]:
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
    """Such a row stays, but empty, so that its lane is seen to be missing."""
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
    """In any letter case, and with 1.0 or 1,0 for 1."""

    def bare(text: str) -> str:
        return re.sub(r"(?<=\d)[.,]0+$", "", plain(text))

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
