"""Caltrans PeMS "Station 5-Minute" and "Station Raw" files. Neither has a header."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from pathlib import Path

import polars as pl

from motorway.io.grids import ROW, Grid
from motorway.io.table import BLANKS, Notation, Table, trimmed
from motorway.units import KM_PER_MILE, SECONDS_PER_HOUR
from recordings.daylight_saving import resolve_clock_changes
from recordings.formats.bad_rows import BadRows
from recordings.formats.table_stamps import PACE, with_pace
from recordings.rows import ReadContext, Source, stamped_at_end
from recordings.time_formats import MONTHS, YEAR_LAST, date_in, parse_time, shows_day_first
from recordings.times import StampReader

LANES = range(1, 9)
VALUES = ("flow", "occupancy", "speed")
RAW_COLUMNS = ["time", "station", *(f"lane {n} {quantity}" for n in LANES for quantity in VALUES)]
FIVE_MINUTE_COLUMNS = [
    *("time", "station", "district", "freeway", "direction", "type", "length", "samples"),
    *("observed", *VALUES),
    *(f"lane {n} {quantity}" for n in LANES for quantity in ("samples", *VALUES, "observed")),
]
STATION = re.compile(r"[0-9]+(\.0)?")
STAMP = re.compile(r"\d+[./-]\d+[./-]\d+[ T]\d+:\d\d.*")
ORIGINAL_STAMP = re.compile(r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d")
RAW_INTERVAL_S = 30.0


class Doubt(Enum):
    """How far a file's month may be trusted to come first."""

    NONE = auto()  # it is as PeMS writes it
    UNKNOWN = auto()  # saving it again would have left no sign
    RESAVED = auto()


@dataclass(frozen=True)
class PemsLayout:
    grid: Grid
    rows_above_data: int
    is_raw: bool


def recognise(grids: list[Grid]) -> PemsLayout | None:
    for grid in grids:
        has_header = False
        for n, row in enumerate(grid.top):
            cells = [cell.strip(BLANKS) for cell in row]
            if len(cells) < 5 or not STAMP.fullmatch(cells[0]) or not STATION.fullmatch(cells[1]):
                has_header = has_header or sum(map(bool, cells)) > 3
            elif len(cells) >= 12 and cells[4].upper() in ("N", "S", "E", "W"):
                return PemsLayout(grid, n, is_raw=False)
            # Many tables start with a time and a number, but those have a header.
            elif not has_header and (len(cells) % 3 == 2 or len(cells) > len(RAW_COLUMNS)):
                return PemsLayout(grid, n, is_raw=True)
    return None


def read(path: Path, layout: PemsLayout, context: ReadContext) -> Iterator[pl.DataFrame]:
    pieces = resolve_clock_changes(path, _rows(path, layout, context), context)
    if not layout.is_raw:
        return map(stamped_at_end, pieces)
    return (context.aligned(_over_own_interval(rows, context)) for rows in with_pace(pieces))


def day_first_in(path: Path, context: ReadContext, doubt: Doubt, stamps: Iterable[str]) -> bool:
    """PeMS writes the month first, but a spreadsheet may have saved the file the other way.

    A date like 25/03/2026 shows the order, and so does the date in a file's name. Otherwise it is
    the order in which the days lie closest together, since an export covers one span of time.
    """
    named, spelt = date_in(path.name), {}
    for stamp in stamps:
        if (shown := shows_day_first(stamp)) is not None:
            return shown
        if (date := YEAR_LAST.search(stamp)) and date[0] not in spelt:
            with suppress(ValueError):
                month_first, day_first = spelt[date[0]] = [
                    parse_time(date[0], partial(bool, order)) for order in (False, True)
                ]
                if month_first != day_first and named in (month_first, day_first):
                    return named == day_first
    unclear = [(date, days) for date, days in spelt.items() if days[0] != days[1]]
    if not unclear:
        return False
    by_month, by_day = (max(days) - min(days) for days in zip(*spelt.values(), strict=True))
    is_day_first = by_day < by_month
    if is_day_first or doubt is Doubt.RESAVED or (doubt is Doubt.UNKNOWN and by_day == by_month):
        example, days = unclear[0]
        day = days[is_day_first]
        context.warn(
            f"{path}: {example} is read as {day.day} {day:%B %Y}. If a spreadsheet has saved the "
            "file in the other order, give date_format in a map file."
        )
    return is_day_first


def _doubt(layout: PemsLayout) -> Doubt:
    """A spreadsheet drops seconds and leading zeros, and may change the delimiter."""
    rows = layout.grid.top[layout.rows_above_data :]
    is_original = (
        layout.grid.delimiter == ","
        and not layout.rows_above_data
        and all(ORIGINAL_STAMP.fullmatch(row[0]) for row in rows if row and STAMP.match(row[0]))
    )
    return Doubt.NONE if is_original else Doubt.RESAVED


def _warn_of_converted_date(path: Path, stamp: str, context: ReadContext) -> None:
    """A spreadsheet that wrote the year first has already chosen an order, perhaps wrongly."""
    day = date_in(stamp) if re.match(r"\d{4}-", stamp) else None
    if day and day.month != day.day <= len(MONTHS) and day != date_in(path.name):
        context.warn(
            f"{path}: it has been saved again, and starts on {day.day} {day:%B %Y}. If its day "
            "and month were swapped then, give the file as PeMS wrote it."
        )


def _rows(path: Path, layout: PemsLayout, context: ReadContext) -> Iterator[pl.DataFrame]:
    names = RAW_COLUMNS if layout.is_raw else FIVE_MINUTE_COLUMNS
    grid, stated = layout.grid, context.map.general_for(path)

    def all_stamps() -> Iterator[str]:
        yield grid.top[layout.rows_above_data][0]  # which often saves reading the file twice
        for piece in grid.pieces(layout.rows_above_data, 1):
            yield from piece["0"].drop_nulls().unique(maintain_order=True)

    order = partial(day_first_in, path, context, _doubt(layout))
    date_format = context.map.date_format_for(path)
    stamp_reader = StampReader(context.network.zone, all_stamps, date_format, order)
    _warn_of_converted_date(path, grid.top[layout.rows_above_data][0], context)
    notation, has_known = Notation(None, grid.delimiter), False
    source, bad_rows = context.number_of(Source(path)), BadRows(context)
    station = pl.col("1").str.strip_chars(BLANKS).str.strip_suffix(".0")
    for piece in grid.pieces(layout.rows_above_data, len(names)):
        known = piece.with_columns(station.replace(stated.ids) if stated.ids else station)
        known = known.filter(context.are_known(known["1"].replace("", None)))
        cells = trimmed(known).rename({str(n): name for n, name in enumerate(names)})
        if cells.is_empty():
            continue
        table, has_known = bad_rows.watch(Table(path, cells, notation, grid.sheet)), True
        table.require("time")
        table = table.with_cells(cells := bad_rows.without(cells))
        stations = stamp_reader.read(table, "time").with_columns(
            cells[ROW],
            source,
            detector=cells["station"],
            interval_s=RAW_INTERVAL_S if layout.is_raw else 300.0,
        )
        rows = _lane_rows(table, stations)
        rows = rows if layout.is_raw else _or_totals(table, stations, rows)
        yield bad_rows.without(rows).sort(ROW, "lane")
        bad_rows.end_piece(cells)
    bad_rows.end_file()
    if not has_known:
        raise context.foreign(path, grid.top[layout.rows_above_data][1])


def _over_own_interval(rows: pl.DataFrame, context: ReadContext) -> pl.DataFrame:
    """A raw file states no interval, and some controllers are polled faster than every 30 s."""
    faster = rows.filter(pl.col(PACE) != RAW_INTERVAL_S).select("detector", PACE)
    for name, pace_s in faster.unique(maintain_order=True).iter_rows():
        context.warn(
            f"Station {name} reports every {pace_s:g} s, so each count is taken over that."
        )
    flow_vph = pl.col("flow_vph") * (pl.col("interval_s") / pl.col(PACE))
    return rows.with_columns(flow_vph, interval_s=PACE)


def _values(table: Table, stations: pl.DataFrame, prefix: str) -> pl.DataFrame:
    count, occupancy, speed_mph = (table.numbers(prefix + quantity) for quantity in VALUES)
    return stations.with_columns(
        flow_vph=count * SECONDS_PER_HOUR / stations["interval_s"],
        speed_kmh=speed_mph * KM_PER_MILE,
        occupancy_pct=occupancy * 100,
        observed_pct=table.numbers(prefix + "observed") * (100 if prefix else 1),
    )


def _lane_rows(table: Table, stations: pl.DataFrame) -> pl.DataFrame:
    """Every lane up to the last that reports: an empty lane before that one exists, too."""
    used = [
        n
        for n in LANES
        if any(table.cells[f"lane {n} {quantity}"].is_not_null().any() for quantity in VALUES)
    ]
    rows = pl.concat(
        _values(table, stations, f"lane {n} ").with_columns(lane=pl.lit(n, pl.Int64))
        for n in range(1, max(used, default=1) + 1)
    )
    reports = pl.any_horizontal(pl.col("flow_vph", "speed_kmh", "occupancy_pct").is_not_null())
    last_lane = (pl.col("lane") * reports).max().over(ROW)
    return rows.filter(pl.col("lane") <= last_lane.clip(lower_bound=1))


def _or_totals(table: Table, stations: pl.DataFrame, lanes: pl.DataFrame) -> pl.DataFrame:
    """A station's own totals stand in where its lanes are lacking, or do not add up to them."""
    totals = _values(table, stations, "").with_columns(lane=pl.lit(None, pl.Int64))
    sums = lanes.group_by(ROW).agg(
        sum_vph=pl.sum("flow_vph"), counted=pl.col("flow_vph").count().cast(pl.Int64)
    )
    rounding_vph = pl.col("counted") * SECONDS_PER_HOUR / pl.col("interval_s")
    differs = (pl.col("flow_vph") - pl.col("sum_vph")).abs() > rounding_vph
    kept = totals.join(sums, ROW).filter((pl.col("counted") == 0) | differs).select(totals.columns)
    imputed = totals.filter(pl.col("observed_pct") == 0)[ROW].implode()
    observed_pct = pl.when(pl.col(ROW).is_in(imputed)).then(0.0).otherwise("observed_pct")
    return pl.concat([kept, lanes.join(kept, ROW, "anti").with_columns(observed_pct=observed_pct)])
