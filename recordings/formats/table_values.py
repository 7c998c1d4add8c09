"""From the cells of one detector or lane to readings in rampctl's units."""

import re

import polars as pl

from motorway.io.grids import ROW
from motorway.io.table import NO_VALUE, Table, normalised
from motorway.readings import MAX_INTERVAL_S, MAX_LANE, MIN_INTERVAL_S
from motorway.units import KM_PER_MILE, SECONDS_PER_HOUR
from recordings.column_map import FLOWS, MEASURED, SPEEDS, ColumnMap
from recordings.column_words import means_all
from recordings.formats.bad_rows import BadRows
from recordings.formats.table_columns import Series
from recordings.rows import CLASS, HAS_EMPTY_LANE, READ, ReadContext

PART_OF_SUM = "one of the columns that are summed has no value"

Names = dict[str, tuple[str, ...]]


def readings_of(
    table: Table,
    keys: pl.DataFrame,
    series: Series,
    layout: ColumnMap,
    bad_rows: BadRows,
    context: ReadContext,
) -> pl.DataFrame:
    """`keys` has each row's time and id. A row with a bad value stays, so that it is missed."""
    names = series.names
    interval_s = _intervals_s(table, names, layout)
    rows = keys.with_columns(interval_s=interval_s, lane=_lanes(table, series, layout))
    if series.detector is not None:
        rows = rows.with_columns(detector=pl.lit(series.detector))
    if "lane" in names:
        rows = rows.with_columns(_is_empty(table.cells[names["lane"][0]]).alias(HAS_EMPTY_LANE))
    if CLASS in names or layout.vehicle_class:
        rows = rows.with_columns(_classes(table, names, layout).alias(CLASS))
    unplaced = bad_rows.take()
    is_good = _has_good_status(table, names, layout, context)
    good = table if is_good is None else _emptied(table, _measured(names), is_good)
    rows = rows.with_columns(**_values(good, names, interval_s, layout, context))
    if unreadable := bad_rows.take():
        rows = rows.with_columns(pl.when(~pl.col(ROW).is_in(unreadable)).then(pl.col(READ)))
    if layout.per_vehicle and is_good is not None:
        rows = rows.filter(is_good)
    if series.lane is not None:
        # The table has columns for its widest station, so an empty one may be no lane.
        own = [name for theirs in names.values() for name in theirs]
        own = [name for name in own if name not in layout.column_names]
        rows = rows.filter(table.cells.select(pl.any_horizontal(pl.col(own).is_not_null()))[:, 0])
    return rows.filter(~pl.col(ROW).is_in(unplaced)) if unplaced else rows


def is_among(cells: pl.Series, codes: tuple[str, ...]) -> pl.Series:
    """Which cells hold one of the codes, in any letter case, and with 1.0 or 1,0 for 1."""

    def bare(text: str) -> str:
        return re.sub(r"(?<=\d)[.,]0+$", "", normalised(text))

    listed, cells = set(map(bare, codes)), cells.fill_null("")
    return cells.is_in([cell for cell in cells.unique() if bare(cell) in listed])


def _measured(names: Names) -> list[str]:
    return [name for quantity in MEASURED for name in names.get(quantity, ())]


def _intervals_s(table: Table, names: Names, layout: ColumnMap) -> pl.Series:
    (column,) = names.get("interval_s", ("",))
    table.learn_notation(_measured(names) if column else ())
    interval_s = _numbers(table, column, layout.missing.get("interval_s", ()))
    if layout.interval_s:
        interval_s = interval_s.fill_null(layout.interval_s)
    table.refuse(
        ~interval_s.is_between(MIN_INTERVAL_S, MAX_INTERVAL_S).fill_null(False),
        column,
        f"is outside {MIN_INTERVAL_S} to {MAX_INTERVAL_S}. Give the interval in seconds.",
    )
    return interval_s


def _values(
    table: Table, names: Names, interval_s: pl.Series, layout: ColumnMap, context: ReadContext
) -> dict[str, pl.Series]:
    table.learn_notation(_measured(names))

    def each(name: str, one_percent: float | None = None) -> list[pl.Series]:
        codes = layout.missing.get(name, ())
        return [_numbers(table, column, codes, one_percent) for column in names.get(name, ("",))]

    def numbers(name: str, one_percent: float | None = None) -> pl.Series:
        first, *rest = columns = each(name, one_percent)
        if not rest:
            return first
        # A negative number is a code for no value, which the sum would hide.
        columns = [column.set((column < 0).fill_null(False), None) for column in columns]
        if name in SPEEDS:
            weights = each(next((flow for flow in FLOWS if flow in names), ""))
            return _mean_kmh(columns, weights)
        total = sum(columns[1:], columns[0])
        has_any = pl.select(pl.coalesce(columns).is_not_null()).to_series()
        context.unused_data.unused[PART_OF_SUM] += int((total.is_null() & has_any).sum())
        return total

    counted_vph = numbers("count") * SECONDS_PER_HOUR / interval_s
    speed_kmh = numbers("speed_kmh").fill_null(numbers("speed_mph") * KM_PER_MILE)
    occupancy_pct = numbers("occupancy_fraction", 0.01) * 100
    return {
        "flow_vph": numbers("flow_vph").fill_null(counted_vph),
        "speed_kmh": speed_kmh.fill_null(numbers("speed_m_s") * SECONDS_PER_HOUR / 1000),
        "occupancy_pct": numbers("occupancy_pct", 1).fill_null(occupancy_pct),
        "queue_veh": numbers("queue_veh"),
        "observed_pct": numbers("observed_pct", 1),
        "travel_time_s": numbers("travel_time_s").fill_null(numbers("travel_time_min") * 60),
        "samples": numbers("samples"),
    }


def _mean_kmh(speeds: list[pl.Series], flows: list[pl.Series]) -> pl.Series:
    """The classes' speeds, weighted by their vehicles."""
    if len(flows) < len(speeds):  # this detector has no columns of counts
        return speeds[0].clear(len(speeds[0]))
    pairs = [
        (speed.fill_null(0), (flow.clip(0) * (speed > 0)).fill_null(0))
        for speed, flow in zip(speeds, flows, strict=True)
    ]
    zero = pairs[0][0] * 0
    summed = sum((speed * weight for speed, weight in pairs), zero)
    return (summed / sum((weight for _, weight in pairs), zero)).fill_nan(None)


def _has_good_status(
    table: Table, names: Names, layout: ColumnMap, context: ReadContext
) -> pl.Series | None:
    if "status" not in names:
        return None
    status, measured = table.cells[names["status"][0]].fill_null(""), _measured(names)
    is_listed = is_among(status, layout.good_status or layout.bad_status)
    is_good = is_listed if layout.good_status else ~is_listed
    has_value = table.cells[measured[0]].is_not_null() if measured else layout.per_vehicle
    is_lost = ~is_good & ((status != "") | has_value)
    for value, count in status.filter(is_lost).alias("").value_counts(sort=True).iter_rows():
        context.unused_data.unused[f"their status is '{value[:40]}'"] += count
    return is_good


def _emptied(table: Table, columns: list[str], is_kept: pl.Series) -> Table:
    kept = (pl.when(is_kept).then(pl.col(name)).alias(name) for name in columns)
    return table.with_cells(table.cells.with_columns(kept))


def _numbers(
    table: Table, column: str, codes: tuple[str, ...], one_percent: float | None = None
) -> pl.Series:
    if not codes or column not in table.columns:
        return table.numbers(column, one_percent)
    is_code = table.cells[column].str.to_lowercase().is_in([code.lower() for code in codes])
    values = _emptied(table, [column], ~is_code).numbers(column, one_percent)
    numeric_codes = pl.Series(codes).cast(pl.Float64, strict=False).drop_nulls().to_list()
    return values.set(values.is_in(numeric_codes).fill_null(False), None)  # -1 is also -1,0


def _is_empty(labels: pl.Series) -> pl.Series:
    return labels.str.to_lowercase().is_in(NO_VALUE).fill_null(True)


def _without_totals(labels: pl.Series) -> pl.Series:
    """Empties labels like "Total", since a row without a lane or a class stands for all."""
    totals = [label for label in labels.drop_nulls().unique() if means_all(label)]
    return labels.set(labels.is_in(totals).fill_null(False), None) if totals else labels


def _classes(table: Table, names: Names, layout: ColumnMap) -> pl.Series:
    if CLASS in names:
        labels = table.cells[names[CLASS][0]]
        labels = labels.set(_is_empty(labels), "")
    else:
        labels = pl.repeat(layout.vehicle_class, len(table.cells), dtype=pl.String, eager=True)
    return _without_totals(labels).str.to_lowercase()


def _lanes(table: Table, series: Series, layout: ColumnMap) -> pl.Series | pl.Expr:
    if "lane" not in series.names:
        return pl.lit(layout.lane if series.lane is None else series.lane, pl.Int64)
    (column,) = series.names["lane"]
    labels = _without_totals(table.cells[column])
    number = labels.str.replace(r"^\p{L}+ ?(\d+)$", "$1")  # as in "Lane 2"
    is_word = (~number.str.contains(r"\d") & ~_is_empty(number)).fill_null(False)
    cure = f"give the map a part for each, like {{only: {{{column}: left}}, lane: 1}}"
    table.refuse(is_word, column, f"is no lane's number. Number the lanes from 1, or {cure}.")
    lane = table.with_cells(table.cells.with_columns(number)).numbers(column)
    is_odd = (lane % 1 != 0) | ~lane.is_between(0, MAX_LANE)
    table.refuse(is_odd, column, "is no lane. Number them from 1.")
    return lane.cast(pl.Int64, strict=False)
