"""Counts rows of single vehicles into intervals."""

from collections.abc import Iterable, Iterator

import polars as pl

from motorway.units import SECONDS_PER_HOUR
from recordings.rows import PIECE_ROWS, ReadContext
from recordings.times import TIME

MAX_EMPTY_S = 900  # a detector that sees no vehicle for longer is taken to have been off
# Random traffic leaves a gap of this many mean gaps once in a thousand times.
UNLIKELY_GAPS = 7
CUT_SHORT = "the file begins or ends within their interval"


def counted(
    pieces: Iterable[pl.DataFrame], interval_s: float, context: ReadContext
) -> Iterator[pl.DataFrame]:
    """A reading for each lane and interval. The speed is the vehicles' mean, as a loop gives it."""
    time_s, keys = pl.col("time").dt.epoch("ms") / 1000, ("detector", "lane", "step")
    sums = [
        rows.with_columns(step=(time_s // interval_s).cast(pl.Int64))
        .group_by(keys)
        .agg(
            vehicles=pl.len(),
            summed_kmh=pl.sum("speed_kmh"),
            timed=pl.count("speed_kmh"),
            first_s=time_s.min(),
            last_s=time_s.max(),
        )
        for rows in pieces
        if not rows.is_empty()
    ]
    if not sums:
        return
    # A vehicle without a lane is in no lane's count, so its detector is counted as a whole.
    has_lanes = pl.col("lane").is_not_null().all().over("detector")
    counts = pl.concat(sums).with_columns(lane=pl.when(has_lanes).then("lane"))
    counts = counts.group_by(keys).agg(
        pl.sum("vehicles", "summed_kmh", "timed"), pl.min("first_s"), pl.max("last_s")
    )
    is_cut = pl.col("step").is_in(_cut_steps(counts, interval_s))
    context.unused_data.unused[CUT_SHORT] += int(counts.filter(is_cut)["vehicles"].sum())
    for steps in _running_steps(counts, interval_s):
        rows = steps.filter(~is_cut).join(counts, keys, "left", nulls_equal=True)
        yield rows.select(
            "detector",
            "lane",
            time=((pl.col("step") + 1) * interval_s * 1e6).round().cast(pl.Int64).cast(TIME),
            interval_s=pl.lit(interval_s, pl.Float64),
            flow_vph=pl.col("vehicles").fill_null(0) * SECONDS_PER_HOUR / interval_s,
            speed_kmh=(pl.col("summed_kmh") / pl.col("timed")).fill_nan(None),
        )


def _running_steps(counts: pl.DataFrame, interval_s: float) -> Iterator[pl.DataFrame]:
    """Every lane in every interval in which its detector ran, since no row means no vehicle."""
    step, lanes = pl.col("step"), counts.select("detector", "lane").unique()
    following = step.shift(-1).over("detector")
    is_running = (following - step - 1) * interval_s <= MAX_EMPTY_S
    spans = counts.select("detector", "step").unique().sort("step")
    spans = spans.with_columns(until=pl.when(is_running).then(following).otherwise(step + 1))
    # In slices, since a few vehicles may stand for very many empty intervals.
    for own in spans.iter_slices(int(PIECE_ROWS * interval_s / MAX_EMPTY_S)):
        steps = own.select("detector", step=pl.int_ranges(step, "until")).explode("step")
        yield steps.join(lanes, "detector")


def _cut_steps(counts: pl.DataFrame, interval_s: float) -> list[int]:
    """The first and last interval, if the file plainly covers only a part of them."""
    first_s, last_s, first, last, vehicles = counts.select(
        pl.min("first_s"),
        pl.max("last_s"),
        pl.min("step").alias("first"),
        pl.max("step").alias("last"),
        pl.sum("vehicles"),
    ).row(0)
    unlikely_s = max(UNLIKELY_GAPS * (last_s - first_s) / vehicles, interval_s / 10)
    empty_s = (first, first_s - first * interval_s), (last, (last + 1) * interval_s - last_s)
    return [step for step, length_s in empty_s if length_s > unlikely_s]
