"""Decides whether a row with an empty lane or vehicle class is a total, or has lost its label."""

import polars as pl

from motorway.io.grids import ROW
from recordings.rows import CLASS, HAS_EMPTY_LANE, SOURCE

SUM_TOLERANCE_SHARE = 0.05  # a total may be rounded, or hold vehicles between the lanes
WITHOUT_LANE = "their lane is empty, but they are no total of the lanes beside them"
STRAY = "is_stray"


def settled(hour: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """An hour's rows to use, and those set aside for an unknown lane.

    An empty class that is no total is one more class, since classes are only ever summed.
    """
    strays = hour.clear()
    if HAS_EMPTY_LANE in hour.columns:
        is_empty = pl.col(HAS_EMPTY_LANE).fill_null(False)
        hour = _marked(hour, is_empty, pl.col("lane").is_not_null(), [SOURCE, "detector"])
        strays = hour.filter(STRAY)
        if CLASS in hour.columns and not strays.is_empty():
            # The lane that lost this class would seem whole, with too few vehicles.
            lacks_class = (pl.col(STRAY) & pl.col(CLASS).is_not_null()).any()
            is_whole = ~lacks_class.over("detector", "time")
            hour = hour.with_columns(flow_vph=pl.when(is_whole).then("flow_vph"))
        hour = hour.filter(~pl.col(STRAY)).drop(STRAY, HAS_EMPTY_LANE)
    if CLASS in hour.columns:
        is_empty, is_named = pl.col(CLASS).eq_missing(""), (pl.col(CLASS) != "").fill_null(False)
        hour = _marked(hour, is_empty, is_named, [SOURCE, "detector", "lane"])
        hour = hour.with_columns(pl.when(~is_empty | pl.col(STRAY)).then(CLASS)).drop(STRAY)
    return hour, strays


def _marked(
    hour: pl.DataFrame, is_empty: pl.Expr, is_named: pl.Expr, owner: list[str]
) -> pl.DataFrame:
    """Adds STRAY. A total stands in most of its owner's intervals, and is not below its parts."""
    has_both = is_empty.any().over(owner) & is_named.any().over(owner)
    if not hour.select(is_empty.any()).item() or (mixed := hour.filter(has_both)).is_empty():
        return hour.with_columns(pl.lit(False).alias(STRAY))
    interval, flow_vph = [*owner, "time"], pl.col("flow_vph").clip(0)
    is_counted = (flow_vph.is_not_null() & is_empty).any()
    sums = (
        mixed.drop(ROW)
        .unique()
        .group_by(interval)
        .agg(
            total_vph=pl.when(is_counted).then(flow_vph.filter(is_empty).sum()),
            parts_vph=flow_vph.filter(is_named).sum(),
            has_empty=is_empty.any(),
            has_named=is_named.any(),
        )
        .filter("has_named")
    )
    share = pl.col("total_vph") / pl.when(pl.col("parts_vph") > 0).then("parts_vph")
    is_rare = pl.col("has_empty").mean().over(owner) <= 0.5
    # A lone interval shows no habit, so its total must add up.
    is_high = (share > 1 + SUM_TOLERANCE_SHARE) & (pl.len().over(owner) == 1)
    is_stray = is_rare | is_high | (share < 1 - SUM_TOLERANCE_SHARE)
    verdicts = sums.select(*interval, is_stray.alias(STRAY))
    hour = hour.join(verdicts, interval, "left", nulls_equal=True, maintain_order="left")
    return hour.with_columns(pl.col(STRAY).fill_null(False) & is_empty)
