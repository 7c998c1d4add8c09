"""rampctl's own recording format: a row per detector and interval."""

from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl

from motorway.errors import InputError
from motorway.readings import MAX_INTERVAL_S, MAX_LANE, MIN_INTERVAL_S
from motorway.units import KM_PER_MILE, SECONDS_PER_HOUR
from recordings.table import read_table
from recordings.times import utc_times

KEYS = ("time", "detector", "interval_s")
VALUES = ("flow_vph", "count", "speed_kmh", "speed_mph", "occupancy_pct", "queue_veh")
COLUMNS = (*KEYS, *VALUES, "observed_pct", "lane")


def read_native(path: Path, zone: ZoneInfo) -> pl.DataFrame:
    """The columns are `time` in UTC, `interval_s`, and then the fields of a `Reading`."""
    table = read_table(path, COLUMNS)
    table.allow_only(COLUMNS)
    table.require(*KEYS)
    if not set(VALUES) & set(table.columns):
        raise InputError(f"{path}: no measurements. Add any of the columns {', '.join(VALUES)}.")
    interval_s, lane = table.numbers("interval_s"), table.numbers("lane")
    table.refuse(
        ~interval_s.is_between(MIN_INTERVAL_S, MAX_INTERVAL_S).fill_null(False),
        "interval_s",
        f"is outside {MIN_INTERVAL_S} to {MAX_INTERVAL_S}. Give the interval in seconds.",
    )
    table.refuse(
        (lane % 1 != 0) | ~lane.is_between(0, MAX_LANE), "lane", "is no lane. Number them from 1."
    )
    counted_vph = table.numbers("count") * SECONDS_PER_HOUR / interval_s
    return pl.DataFrame(
        {
            "time": utc_times(table, "time", zone),
            "interval_s": interval_s,
            "detector": table.cells["detector"],
            "flow_vph": table.numbers("flow_vph").fill_null(counted_vph),
            "speed_kmh": table.numbers("speed_kmh").fill_null(
                table.numbers("speed_mph") * KM_PER_MILE
            ),
            "occupancy_pct": table.numbers("occupancy_pct"),
            "queue_veh": table.numbers("queue_veh"),
            "observed_pct": table.numbers("observed_pct"),
            "lane": lane.cast(pl.Int64),
        }
    )
