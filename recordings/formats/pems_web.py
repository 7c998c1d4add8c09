"""A station's time series, as the PeMS web site exports it: a workbook, or text with a header."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import polars as pl

from motorway.errors import InputError
from motorway.io.grids import Grid
from motorway.io.table import Header, find_headers
from recordings.column_map import LANE, ColumnMap
from recordings.formats.pems import Doubt, day_first_in
from recordings.formats.table_columns import headers_for, lacking
from recordings.formats.tables import MappedTable, read_mapped
from recordings.rows import ReadContext

TIME, OBSERVED = "5 Minutes", "% Observed"
LONGER_TIMES = ("Hour", "Day", "Week", "Month")
TOTALS = {
    "count": "Flow (Veh/5 Minutes)",
    "speed_mph": "Speed (mph)",
    "occupancy_pct": "Occupancy (%)",
}
LANES = {
    "count": f"Lane {LANE} Flow (Veh/5 Minutes)",
    "speed_mph": f"Lane {LANE} Speed (mph)",
    "occupancy_pct": f"Lane {LANE} Occ (%)",
}


def recognise(grids: list[Grid]) -> Header | None:
    times = {TIME, *LONGER_TIMES}
    headers = find_headers(grids, [*times, OBSERVED, *TOTALS.values()])
    return next(
        (header for header in headers if OBSERVED in header.names and times & set(header.names)),
        None,
    )


def read(
    path: Path, grids: list[Grid], header: Header, context: ReadContext
) -> Iterator[pl.DataFrame]:
    """The station's totals win, since an export may hold only some of its lanes."""
    if TIME not in header.names:
        raise InputError(f"{path}: its intervals are too long. Export it from PeMS by 5 minutes.")
    general = context.map.general_for(path)
    stated = {key: getattr(general, key) for key in ("decimal", "detector", "ids")}
    stated["date_format"] = context.map.date_format_for(path)
    # The site's text has tabs, and its stamps already look like a spreadsheet's.
    doubt = Doubt.UNKNOWN if header.grid.delimiter == "\t" else Doubt.RESAVED
    for names in (TOTALS, LANES):
        absent = lacking(_layout(names), header, context)
        if present := {ours: theirs for ours, theirs in names.items() if theirs not in absent}:
            layout = _layout(present).model_copy(update=stated)
            table = MappedTable(layout, grids, headers_for(layout, grids, context))
            return read_mapped(path, [table], context, partial(day_first_in, path, context, doubt))
    raise InputError(f"{path}: it has no flow, speed or occupancy. Export one of those from PeMS.")


def _layout(measured: dict[str, str]) -> ColumnMap:
    columns = {"time": TIME, "observed_pct": OBSERVED, **measured}
    return ColumnMap.model_validate({"columns": columns, "stamp": "start", "interval_s": 300})
