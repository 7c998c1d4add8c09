"""Places rows whose local stamps fall in a change of the clocks."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from motorway.errors import InputError
from motorway.io.grids import ROW
from recordings.rows import CLASS, ReadContext
from recordings.times import nearest_pass


def resolve_clock_changes(
    path: Path, pieces: Iterable[pl.DataFrame], context: ReadContext
) -> Iterator[pl.DataFrame]:
    """Gives each row its one time in UTC. The pieces have the columns of `StampReader.read`.

    Rows in a change of the clocks are held back until the file's end, when their order is known.
    """
    waiting, ends = list[pl.DataFrame](), list[datetime]()
    for piece in pieces:
        if piece.is_empty():
            continue
        ends = [*(ends or [piece["time"][0]])[:1], piece["time"][-1]]
        is_clear = piece["time"] == piece["later_time"]
        if not is_clear.all():
            waiting.append(piece.filter(~is_clear))
        yield piece.filter(is_clear)
    if not waiting:
        return
    direction = (ends[1] > ends[0]) - (ends[1] < ends[0])
    for _, night in pl.concat(waiting).group_by(pl.col("time").dt.year(), maintain_order=True):
        skipped = night.filter(pl.col("time") > pl.col("later_time"))
        _give_up(path, skipped, "does not exist, for the clocks went forward", context)
        repeated = night.filter(pl.col("time") < pl.col("later_time"))
        passes = _passes(repeated, direction)
        if now := context.now:
            for n in np.flatnonzero(passes == 0).tolist():
                both = repeated["time"][n], repeated["later_time"][n]
                passes[n] = (None, *both).index(nearest_pass(*both, now))
        passes[(passes == 0) & repeated["ends_change"].to_numpy()] = 2
        problem = "came twice, and the order of the rows does not show which is meant"
        _give_up(path, repeated.filter(passes == 0), problem, context)
        yield repeated.filter(passes == 1)
        yield repeated.filter(passes == 2).with_columns(time="later_time")


def _passes(rows: pl.DataFrame, direction: int) -> np.ndarray:
    """For each row: 1 or 2 for the pass through the repeated hour, or 0 if that is unknown."""
    passes, times = np.zeros(len(rows), int), rows["time"].dt.epoch("s").to_numpy()
    series = rows.with_row_index("n").group_by(pl.col(f"^(detector|lane|{CLASS})$")).agg("n")["n"]
    for own in (it.to_numpy() for it in series):
        steps = np.sign(np.diff(times[own]))
        for way, order in ((1, (1, 2)), (-1, (2, 1))):  # oldest first, or newest first
            turns = np.flatnonzero(steps == -way)
            if len(turns) == 1 and ((steps == way).sum() > 1 or direction == way):
                passes[own] = np.where(np.arange(len(own)) <= turns[0], *order)
    # In a file in order of time, a detector that missed one pass goes by the rows around it.
    known = np.flatnonzero(passes)
    if len(known) and np.count_nonzero(np.diff(passes[known])) == 1:
        for n in np.flatnonzero(passes == 0):
            at = np.searchsorted(known, n)
            around = known[max(0, at - 1) : at + 1]
            alike = set(passes[around[times[around] == times[n]]])
            if len(alike) == 1 and known[0] - len(series) < n < known[-1] + len(series):
                passes[n] = alike.pop()
    return passes


def _give_up(path: Path, rows: pl.DataFrame, problem: str, context: ReadContext) -> None:
    if rows.is_empty():
        return
    if not context.map.drop_unclear_times:
        raise InputError(
            f"{path}, row {rows[ROW][0]}: '{rows['stamp'][0]}' falls in a change of daylight "
            f"saving: it {problem}. Add offsets to the stamps, or set drop_unclear_times: true "
            "in a map file."
        )
    context.warn(f"{path}: {len(rows)} rows in a change of daylight saving are left out.")
    context.unused_data.unused["they fall in a change of daylight saving"] += len(rows)
