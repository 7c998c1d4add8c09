"""The output of SUMO's induction loops (E1 detectors)."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import polars as pl

from motorway.errors import InputError
from motorway.io.xml_stream import Element, checked_interval_s, elements
from motorway.readings import MIN_INTERVAL_S, UNDATED_DAY, Reading
from motorway.units import SECONDS_PER_HOUR
from recordings.rows import ReadContext, Row, in_pieces, measured
from recordings.times import in_utc

MAX_TIME_S = 1e9


def read(path: Path, context: ReadContext) -> Iterator[pl.DataFrame]:
    return in_pieces(_rows(path, context))


def _rows(path: Path, context: ReadContext) -> Iterator[Row]:
    intervals, start, name = elements(path, ["interval"]), None, None
    next(intervals)
    for interval in intervals:
        if not context.knows(name := interval.get("id")):
            continue
        if "sampledSeconds" in interval.attributes and "flow" in interval.attributes:
            raise interval.error(
                "it was written under mesosim, where each loop reports the traffic of all lanes. "
                "Run SUMO without that option."
            )
        if "flow" not in interval.attributes:
            raise interval.error(
                "it has no 'flow'. Give the output of induction loops (E1 detectors)."
            )
        end_s = _seconds(interval, "end")
        interval_s = round(end_s - _seconds(interval, "begin"), 3)
        if start is not None and 0 <= interval_s < MIN_INTERVAL_S:
            context.unused_data.unused[f"they are a last interval of only {interval_s:g} s"] += 1
            continue
        start = start or _start(path, context)
        speed_kmh = measured(interval.number("speed", "-1"), SECONDS_PER_HOUR / 1000)
        occupancy_pct = measured(interval.number("occupancy", "-1"))
        reading = Reading(name, measured(interval.number("flow")), speed_kmh, occupancy_pct)
        yield start + timedelta(seconds=end_s), checked_interval_s(interval, interval_s), reading
    if start is None:
        raise context.foreign(path, name)


def _seconds(interval: Element, name: str) -> float:
    """With --human-readable-time, SUMO writes [days:]hours:minutes:seconds."""
    if clock := re.fullmatch(r"(?:(\d+):)?(\d+):(\d+):(\d+\.?\d*)", interval.get(name)):
        days, hours, minutes, seconds = (float(it or 0) for it in clock.groups())
        time_s = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    else:
        time_s = interval.number(name)
    if not 0 <= time_s <= MAX_TIME_S:
        raise interval.error(f"'{name}' is outside 0 to {MAX_TIME_S:g} s. Correct it.")
    return time_s


def _start(path: Path, context: ReadContext) -> datetime:
    if context.map.sumo_start is None:
        context.warn(
            f"{path}: SUMO gives no date, so second 0 is put at midnight on {UNDATED_DAY.date()}. "
            "Give sumo_start in a map file."
        )
    start = context.map.sumo_start or UNDATED_DAY
    try:
        return in_utc(start, context.network.zone)
    except ValueError as error:
        raise InputError(f"{path}: the map's sumo_start, {start}, {error}") from None
