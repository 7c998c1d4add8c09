"""What a recording holds, without running it: the period, the intervals, and each detector."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from evaluation.reports import plots
from evaluation.reports.output import write_page
from motorway.assembly import VALUES
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.units import SECONDS_PER_HOUR, Array
from recordings.recording import Recording

MAP_COLUMNS = 720
HEADINGS = (
    *("Detector", "Coverage", "Interval, s", "Lanes"),
    *("Flow, veh/h", "Speed, km/h", "Occupancy, %", "Queue, veh"),
)


@dataclass(frozen=True)
class RecordingSurvey:
    first: datetime
    last: datetime
    recorded_h: float  # in which any detector reported
    stamp_count: int
    reading_count: int
    intervals_s: list[float]
    coverage: dict[str, float]  # by detector, the share of those hours with a value
    rows: list[list[str]]  # under HEADINGS
    speed_kmh: Array  # a row for each step from `first`, and a column for each of `mapped`
    mapped: list[str]  # the stations, and then the sections, each in the direction of travel
    step_s: float
    busiest_vph: dict[str, float]  # by detector, the most that it counted in an hour

    def lines(self) -> list[str]:
        hours = (self.last.timestamp() - self.first.timestamp()) / 3600
        lengths = " and ".join(f"{it:g}" for it in self.intervals_s[:6])
        reporting = sum(it > 0 for it in self.coverage.values())
        return [
            f"Period: {self.first:%a %Y-%m-%d %H:%M:%S} to {self.last:%a %Y-%m-%d %H:%M:%S %Z}, "
            f"with readings for {self.recorded_h / hours:.0%} of it",
            f"Intervals: {lengths} s. Stamps: {self.stamp_count:,}. "
            f"Readings: {self.reading_count:,}",
            f"Detectors with values: {reporting} of {len(self.coverage)}",
        ]


def survey(road: Road, recording: Recording) -> RecordingSurvey:
    detectors, times = Detectors(road), recording.times()
    section_km = road.network.section_lengths_km()
    span_s = (max(times) - min(times)).total_seconds()
    stats, spans, speeds, count = [], [], [], 0
    for hour in recording.hours():
        count += len(hour)
        rows = _by_detector(hour, detectors, section_km)
        spans.append(hour.group_by("time").agg(pl.max("interval_s")))
        stats.append(
            _ranges(rows.with_columns(covered_s=pl.col("interval_s") * pl.col("has_value")))
        )
        speeds.append(_speeds(rows, min(times), span_s / MAP_COLUMNS / 4))
    stamps = pl.concat(spans).sort("time")
    since_s = (pl.col("time").diff().dt.total_milliseconds() / 1000).fill_null(math.inf)
    recorded_s = stamps.select(pl.min_horizontal(since_s, "interval_s").sum()).item()
    first = min(times) - timedelta(seconds=stamps["interval_s"][0])
    by_id = {row["detector"]: row for row in _merged(pl.concat(stats)).iter_rows(named=True)}
    coverage = {
        name: min(1, by_id[name]["covered_s"] / recorded_s) if name in by_id else 0
        for name in detectors.ids
    }
    intervals_s = sorted(
        {length_s for stats_row in by_id.values() for length_s in stats_row["interval_s"]}
    )
    mapped = _in_order(road)
    whole_s, zone = (max(times) - first).total_seconds(), road.network.zone
    step_s = intervals_s[0] * math.ceil(whole_s / MAP_COLUMNS / intervals_s[0])
    return RecordingSurvey(
        first.astimezone(zone),
        max(times).astimezone(zone),
        recorded_s / 3600,
        len(recording),
        count,
        intervals_s,
        coverage,
        [_row(name, coverage[name], by_id.get(name)) for name in detectors.ids],
        _speed_map(pl.concat(speeds), mapped, first, step_s, math.ceil(whole_s / step_s)),
        mapped,
        step_s,
        {name: row["counted_veh"] for name, row in by_id.items()},
    )


def write_survey(
    path: Path,
    road: Road,
    found: RecordingSurvey,
    files: list[Path],
    notes: list[str],
    draft: str | None,
) -> None:
    speed_map = None
    if np.isfinite(found.speed_kmh).any():
        speed_map = plots.recorded_speeds(
            road, found.mapped, found.speed_kmh, found.first, found.step_s
        )
    write_page(
        path,
        "check.html",
        road=road,
        survey=found,
        headings=HEADINGS,
        files=[it.name for it in files],
        notes=notes,
        draft=draft,
        sections=road.network.section_lengths_km(),
        speed_map=speed_map,
    )


def _in_order(road: Road) -> list[str]:
    order = {link.id: n for n, link in enumerate(road.network.links)}
    places = (
        (detector.is_section, order[detector.link], detector.at_km, detector.id)
        for detector in road.network.detectors
        if detector.link
    )
    return [name for *_, name in sorted(places)]


def _by_detector(
    hour: pl.DataFrame, detectors: Detectors, section_km: dict[str, float]
) -> pl.DataFrame:
    """Joins each detector's lanes. No value is screened out, so that a wrong one shows."""
    owner, is_real = pl.col("detector"), pl.col("observed_pct").fill_null(100) != 0
    lane = owner.replace_strict({loop: n for loop, (_, n) in detectors.loops.items()}, default=None)
    km = owner.replace_strict(section_km, default=None, return_dtype=pl.Float64)
    timed_kmh = pl.when(pl.col("travel_time_s") != 0).then(
        km * SECONDS_PER_HOUR / pl.col("travel_time_s")
    )
    is_real &= km.is_null() | pl.col("samples").ne_missing(0)
    rows = (
        hour.with_columns(pl.coalesce("speed_kmh", timed_kmh))
        .with_columns(
            *(pl.when(is_real).then(pl.col(it)).alias(it) for it in VALUES),
            detector=owner.replace({loop: name for loop, (name, _) in detectors.loops.items()}),
            lane=pl.coalesce(lane.cast(pl.Int64), "lane"),
        )
        .filter(owner.is_in(detectors.ids))
    )
    reading = "time", "interval_s", "detector"
    # Two readings that disagree are set aside, as the control loop does.
    rows = rows.filter(pl.col("observed_pct").ne_missing(0).sum().over(*reading, "lane") <= 1)
    rows = rows.filter(pl.col("lane").is_null() | pl.col("lane").is_not_null().all().over(reading))
    speed_kmh = pl.when(pl.col("flow_vph").fill_null(1) != 0).then("speed_kmh")
    weight = pl.col("flow_vph").fill_null(1).abs() * speed_kmh.is_not_null()
    return rows.group_by(reading).agg(
        *(
            pl.when(pl.count(name) > 0).then(pl.sum(name)).alias(name)
            for name in ("flow_vph", "queue_veh")
        ),
        pl.mean("occupancy_pct"),
        speed_kmh=((speed_kmh * weight).sum() / weight.sum()).fill_nan(None),
        lanes=pl.count("lane"),
        has_value=pl.any_horizontal(pl.col(VALUES).is_not_null()).any(),
    )


def _ranges(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.group_by("detector", "interval_s").agg(
        pl.sum("covered_s"),
        pl.max("lanes"),
        pl.col(VALUES).min().name.prefix("least "),
        pl.col(VALUES).max().name.prefix("most "),
        counted_veh=(pl.col("flow_vph") * pl.col("interval_s")).sum() / SECONDS_PER_HOUR,
    )


def _merged(ranges: pl.DataFrame) -> pl.DataFrame:
    return ranges.group_by("detector").agg(
        pl.col("interval_s").unique().sort(),
        pl.sum("covered_s"),
        pl.max("lanes", "counted_veh", "^most .*$"),
        pl.min("^least .*$"),
    )


def _row(name: str, coverage: float, stats: dict[str, Any] | None) -> list[str]:
    if stats is None:
        return [name, "none", *[""] * (len(HEADINGS) - 2)]
    ranges = (
        "" if low is None else f"{low:,.0f} to {high:,.0f}"
        for low, high in ((stats[f"least {it}"], stats[f"most {it}"]) for it in VALUES)
    )
    lengths = ", ".join(f"{it:g}" for it in stats["interval_s"][:3])
    return [
        name,
        f"{math.floor(100 * coverage + 1e-9)}%",
        lengths,
        str(stats["lanes"] or ""),
        *ranges,
    ]


def _speeds(rows: pl.DataFrame, origin: datetime, bin_s: float) -> pl.DataFrame:
    """Means over bins that are finer than the map, so that months of readings fit in memory."""
    end_s = pl.col("time").dt.epoch("ms") / 1000
    place = (end_s - origin.timestamp()) // max(bin_s, 1)
    return (
        rows.drop_nulls("speed_kmh")
        .group_by("detector", place)
        .agg(pl.mean("speed_kmh"), start_s=(end_s - pl.col("interval_s")).min(), end_s=end_s.max())
    )


def _speed_map(
    speeds: pl.DataFrame, mapped: list[str], first: datetime, step_s: float, steps: int
) -> Array:
    stations = {name: n for n, name in enumerate(mapped)}
    start, end = ((pl.col(name) - first.timestamp()) / step_s for name in ("start_s", "end_s"))
    cells = (
        speeds.filter(pl.col("detector").is_in(list(stations)))
        .with_columns(step=pl.int_ranges(start.floor().clip(0), end.ceil().clip(0, steps)))
        .explode("step")
        .drop_nulls("step")
        .group_by("detector", "step")
        .agg(pl.mean("speed_kmh"))
    )
    speed_kmh = np.full((steps, len(stations)), np.nan)
    columns = [stations[it] for it in cells["detector"]]
    speed_kmh[cells["step"].to_numpy(), columns] = cells["speed_kmh"].to_numpy()
    return speed_kmh
