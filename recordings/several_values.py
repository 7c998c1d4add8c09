"""The one rule for rows that share a detector, a lane and an interval.

Equal rows count once. Rows of different quantities are joined, and those of different vehicle
classes are summed. Any others disagree. A few of those are left to the control loop, which sets
them aside. If most of a table's rows disagree, it is being misread, and is refused with the cause.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl

from motorway.assembly import SECTION_VALUES, VALUES
from motorway.errors import InputError, listing
from motorway.io.grids import ROW
from motorway.io.table import read_pieces
from recordings.column_words import kind_of_labels
from recordings.rows import (
    CLASS,
    HAS_EMPTY_LANE,
    READ,
    SCHEMA,
    SOURCE,
    ReadContext,
    Source,
    in_schema,
)
from recordings.unused_data import REPEATED

PLACE = ("time", "interval_s", "detector")
READING = (*PLACE, "lane")
MEANS = ("speed_kmh", "occupancy_pct")
IS_LANE = pl.col("lane").is_not_null()
IS_IMPUTED = pl.col("observed_pct").eq_missing(0).alias("is_imputed")
DISAGREEING = "another row has other values for their detector and time"
MAX_WARNINGS = 3
CURES = {
    "direction": "They are of two directions. Pick one in the map, like only: {{{name}: {label}}}.",
    "lane": "They are lanes. Name '{name}' as lane under the map's columns.",
    "vehicle_class": "They are vehicle classes. Name '{name}' as vehicle_class under the map's "
    "columns.",
    "quantity": "They are different quantities. Give the map a part for each, with "
    "only: {{{name}: {label}}} and its own columns.",
}


def with_origin(rows: pl.DataFrame) -> pl.DataFrame:
    """The columns of SCHEMA, and those that tell a table's rows apart."""
    labels = (SOURCE, ROW, CLASS, HAS_EMPTY_LANE) if SOURCE in rows.columns else ()
    further = [name for name in labels if name in rows.columns]
    return in_schema(rows).hstack(rows.select(further).get_columns())


def completed(rows: pl.DataFrame) -> pl.DataFrame:
    """Drops repeats, and joins rows that give different quantities of one reading."""
    keys = _keys(rows)
    if not (is_shared := rows[keys].is_duplicated()).any():
        return rows
    shared = rows.filter(is_shared).unique()
    agrees = _agrees(keys)
    joined = (
        shared.filter(agrees)
        .group_by(*keys, IS_IMPUTED)
        .agg(pl.col(READ).drop_nulls().first(), pl.min("observed_pct"))
    )
    return pl.concat([rows.filter(~is_shared), shared.filter(~agrees), joined.select(rows.columns)])


def combined(rows: pl.DataFrame) -> pl.DataFrame:
    """An hour's rows in SCHEMA. They may still repeat, or each give some of the quantities."""
    return _over_lanes(_over_classes(rows)) if SOURCE in rows.columns else rows


def _over_lanes(rows: pl.DataFrame) -> pl.DataFrame:
    """Brings speeds and occupancies to where the counts are: the lanes, or the whole detector.

    The control loop takes a whole detector's reading in place of its lanes', and would lose some.
    """
    if not 0 < rows["lane"].null_count() < len(rows):
        return rows
    is_mixed = IS_LANE.any().over(PLACE) & (~IS_LANE).any().over(PLACE)
    if (mixed := rows.filter(is_mixed)).is_empty():
        return rows
    has_count = pl.any_horizontal(pl.col("flow_vph", "queue_veh").is_not_null())
    is_total_counted = (has_count & ~IS_LANE).any().over(PLACE)
    is_spread = ~IS_LANE & ~IS_IMPUTED & (has_count & IS_LANE).any().over(PLACE) & ~is_total_counted
    lanes = mixed.filter(IS_LANE).group_by(READING).agg(_presence(MEANS))
    spread = _where_lacking(mixed.filter(is_spread).drop("lane").join(lanes, PLACE), MEANS)
    return pl.concat([rows.filter(~is_mixed), _with_lane_means(mixed.filter(~is_spread)), spread])


def _with_lane_means(rows: pl.DataFrame) -> pl.DataFrame:
    """Speeds are weighted by the lanes' flows, if each of those is known."""
    flow_vph, speed_kmh, occupancy_pct = map(pl.col, VALUES[:3])
    means = (
        rows.filter(IS_LANE, ~IS_IMPUTED)
        .group_by(READING)
        .agg(map(_common, VALUES[:3]))
        .group_by(PLACE)
        .agg(
            pl.when(flow_vph.is_not_null().all())
            .then(_weighted_kmh())
            .otherwise(speed_kmh.filter(speed_kmh > 0).mean())
            .alias("mean speed_kmh"),
            occupancy_pct.filter(occupancy_pct >= 0).mean().alias("mean occupancy_pct"),
        )
    )
    return in_schema(
        rows.join(means, PLACE, "left").with_columns(
            pl.when(IS_LANE | (pl.col(name).count().over(READING) > 0))
            .then(name)
            .otherwise(f"mean {name}")
            for name in MEANS
        )
    )


def _presence(names: Sequence[str]) -> pl.Expr:
    return (pl.col(names).count() > 0).name.prefix("has ")


def _where_lacking(rows: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """Empties the values that `_presence` has found in other rows."""
    lacking = (pl.when(pl.col(f"has {name}").ne_missing(True)).then(name) for name in names)
    return in_schema(rows.with_columns(lacking))


def _over_classes(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows in SCHEMA, with the vehicle classes of each reading as one.

    A class without a row had no vehicles. One whose count is unknown makes the sum unknown.
    """
    if CLASS not in rows.columns:
        return rows[SCHEMA.names()]
    whole = rows.filter(pl.col(CLASS).is_null()).select(SCHEMA.names())
    classes = completed(rows.drop_nulls(CLASS).select(*SCHEMA, CLASS))
    flow_vph, occupancy_pct = pl.col("flow_vph"), pl.col("occupancy_pct")
    summed = (
        classes.group_by(READING)
        .agg(
            pl.when((flow_vph >= 0).fill_null(False).all()).then(flow_vph.sum()).alias("flow_vph"),
            pl.coalesce(_weighted_kmh(), _common("speed_kmh")).alias("speed_kmh"),
            # Exports either repeat the lane's occupancy for each class, or share it out.
            pl.coalesce(
                _common("occupancy_pct"),
                pl.when(occupancy_pct.count() > 0).then(occupancy_pct.sum()),
            ).alias("occupancy_pct"),
            *map(_common, ("queue_veh", *SECTION_VALUES)),
            pl.min("observed_pct"),
            agrees=pl.col(CLASS).n_unique() == pl.len(),
        )
        .select(*READING, pl.when("agrees").then(pl.col(*READ, "observed_pct")))
    )
    # A value for all vehicles wins over that of the classes.
    given = whole.group_by(READING).agg(_presence(READ))
    rest = _where_lacking(summed.join(given, READING, "left", nulls_equal=True), READ)
    return pl.concat([whole, rest])


def _weighted_kmh() -> pl.Expr:
    weight = pl.col("flow_vph").clip(0) * (pl.col("speed_kmh") > 0)
    return ((pl.col("speed_kmh") * weight).sum() / weight.sum()).fill_nan(None)


def _common(name: str) -> pl.Expr:
    values = pl.col(name).drop_nulls()
    return pl.when(values.n_unique() == 1).then(values.first()).alias(name)


def _keys(rows: pl.DataFrame) -> list[str]:
    return [name for name in (*READING, CLASS) if name in rows.columns]


def _agrees(keys: list[str]) -> pl.Expr:
    return pl.all_horizontal(pl.col(READ).drop_nulls().n_unique().over(*keys, IS_IMPUTED) <= 1)


class Repeats:
    """Finds the rows that repeat or contradict others, an hour at a time."""

    def __init__(self, context: ReadContext) -> None:
        self._context = context
        self.unused: Counter[str] = Counter()
        # By the number of their source, which is None for other formats than tables.
        self._disagreeing: Counter[int | None] = Counter()
        self._examples: dict[int | None, tuple[dict[str, Any], dict[str, Any]]] = {}

    def observe(self, hour: pl.DataFrame) -> None:
        keys = _keys(hour)
        if not (is_shared := hour[keys].is_duplicated()).any():
            return
        shared = hour.filter(is_shared)
        if SOURCE not in shared.columns:
            shared = shared.with_columns(
                pl.lit(None, pl.UInt32).alias(name) for name in (SOURCE, ROW)
            )
        distinct = shared.unique([*keys, *READ, "observed_pct"])
        self.unused[REPEATED] += len(shared) - len(distinct)
        disagrees = ~(_agrees(keys) | IS_IMPUTED)
        self.unused[DISAGREEING] += len(distinct.filter(disagrees))
        clashing = shared.filter(disagrees).sort(SOURCE, ROW, "detector", "lane")
        self._disagreeing.update(dict(clashing[SOURCE].value_counts().iter_rows()))
        for row in clashing.unique(SOURCE, keep="first", maintain_order=True).iter_rows(named=True):
            if row[SOURCE] not in self._examples:
                others = clashing.filter(pl.col(key).eq_missing(row[key]) for key in keys)
                differs = [pl.col(name) != row[name] for name in READ if row[name] is not None]
                other = others.filter(pl.any_horizontal(False, *differs)).vstack(others)
                self._examples[row[SOURCE]] = row, other.row(0, named=True)

    def judge(self, hours: Iterable[pl.DataFrame]) -> None:
        """Refuses a table in which most rows disagree, and warns of other disagreements."""
        context, row_counts = self._context, Counter[int | None]()
        for hour in hours if self._disagreeing else ():
            if SOURCE in hour.columns:
                row_counts.update(dict(hour[SOURCE].value_counts().iter_rows()))
        for number, count in self._disagreeing.items():
            is_table = number is not None and not context.sources[number].is_archive
            if is_table and count > max(2, row_counts[number] / 2):
                raise InputError(self._explained(number, "most rows disagree with another"))
        for number, (row, _) in list(self._examples.items())[:MAX_WARNINGS]:
            # In a live feed the control loop says so, but it never sees vehicle classes.
            if not context.is_live or row.get(CLASS) is not None:
                context.warn(self._explained(number, "rows that disagree are set aside"))

    def _explained(self, number: int | None, finding: str) -> str:
        row, other = self._examples[number]
        end = row["time"].astimezone(self._context.network.zone)
        finding += f", like those of {row['detector']} for the interval up to {end:%Y-%m-%d %X}"
        if number is None or other[SOURCE] is None:
            return f"{finding[0].upper()}{finding[1:]}. Give only one file for each time."
        source, other_source = (self._context.sources[own[SOURCE]] for own in (row, other))
        place, other_place = source.place(row[ROW]), other_source.place(other[ROW])
        if source.place(0) == other_source.place(0):
            cause = _cause(source, row[ROW], other[ROW])
            return f"{place}: {finding}, here and in row {other[ROW]}. {cause}"
        return (
            f"{place}: {finding}, here and in {other_place}. If the two hold different quantities, "
            "lanes or vehicle classes, give the map a part for each. Otherwise keep one."
        )


def _cause(source: Source, *rows: int) -> str:
    """Why two rows of a table disagree, judged by the columns that were not read."""
    differing = _differing_cells(source, rows)
    for name, labels in differing.items():
        if kind := kind_of_labels(name, labels):
            return CURES[kind].format(name=name, label=labels[0][:40])
    seen = listing([f"'{name}'" for name in differing], 3)
    return (
        f"They differ in {seen}: if that is a lane, a vehicle_class or a part of the detector's "
        "id, name it under the map's columns. "
        * bool(differing)
        + "Check that the stamps have kept their seconds and their date."
        + " If each row is a single vehicle, give per_vehicle: true in a map." * bool(source.header)
    )


def _differing_cells(source: Source, rows: tuple[int, ...]) -> dict[str, list[str]]:
    if source.header is None:
        return {}
    names = source.header.names
    free = [name for name in names if name not in source.used_columns and names.count(name) == 1]
    cells: dict[str, dict[str, None]] = {name: {} for name in free if name}
    pieces = read_pieces(source.path, source.header, None, cells, {}) if cells else ()
    for table in pieces:
        for found in table.cells.filter(pl.col(ROW).is_in(rows)).iter_rows(named=True):
            for name, labels in cells.items():
                labels[found[name] or ""] = None
        if table.cells[ROW][-1] >= max(rows):
            break
    return {name: list(labels) for name, labels in cells.items() if len(labels) > 1}
