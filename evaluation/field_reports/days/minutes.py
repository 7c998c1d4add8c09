"""From a stream of readings to a table for each local day, with a row for each minute."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from estimation.health.loop_table import QUANTITIES, LoopList
from estimation.health.value_checks import LIMITS
from evaluation.field_reports.days.faults import dead_loops
from motorway.files.meters import MINUTES_PER_DAY
from motorway.files.network import Network
from motorway.layout.detectors import Detectors
from motorway.missing import known_or, mean_of
from motorway.readings import MAX_INTERVAL_S, MAX_LANE
from motorway.units import SECONDS_PER_HOUR, Array, Indices

EPOCH = date(1970, 1, 1)
LANE_CODES = MAX_LANE + 2  # the last is for a reading of all lanes


@dataclass(frozen=True)
class Minutes:
    """By the local clock, with a column for each detector. NaN is missing."""

    day: date
    interval_s: float  # the longest of the feed
    flow_vph: Array
    speed_kmh: Array
    occupancy_pct: Array
    queue_veh: Array


class _Sums:
    """Of one day, for each quantity, minute and loop: weighted values, and their weights."""

    def __init__(self) -> None:
        self.columns: dict[int, int] = {}
        self.totals = np.zeros((2, len(QUANTITIES), 0, MINUTES_PER_DAY))
        self.interval_s = 0.0

    def add(self, loop: Indices, minute: Indices, values: Array, weights: Array) -> None:
        loops, place = np.unique(loop, return_inverse=True)
        columns = np.array([self.columns.setdefault(code, len(self.columns)) for code in loops])
        if lacking := len(self.columns) - self.totals.shape[2]:
            self.totals = np.pad(self.totals, [(0, 0), (0, 0), (0, lacking), (0, 0)])
        cell = columns[place] * MINUTES_PER_DAY + minute
        weights = weights * np.isfinite(values)
        for totals, parts in zip(self.totals, (known_or(values) * weights, weights), strict=True):
            for total, part in zip(totals, parts, strict=True):
                np.add.at(total.reshape(-1), cell, part)


class DayCutter:
    """Cuts readings into days, and gives each day out once no later reading can belong to it."""

    def __init__(self, network: Network, detectors: Detectors) -> None:
        self._network, self._detectors, self._ids = network, detectors, sorted(network.feed_ids)
        self._open: dict[int, _Sums] = {}
        sections = detectors.sections
        names = (detectors.ids[n] for n in sections.detector)
        self._section_km = dict(zip(names, sections.length_km.tolist(), strict=True))

    def days(self, pieces: Iterable[pl.DataFrame]) -> Iterator[Minutes]:
        """The pieces have the columns of a recording, and come in order of time."""
        for piece in pieces:
            earliest_min = self._add(piece) - 2 * MAX_INTERVAL_S / 60
            for number in sorted(self._open):
                if (number + 1) * MINUTES_PER_DAY < earliest_min:
                    yield self._finish_day(number)
        yield from map(self._finish_day, sorted(self._open))

    def _add(self, piece: pl.DataFrame) -> float:
        """Returns the piece's first minute. A long reading counts for each minute it covers."""
        middle = pl.col("time") - pl.duration(milliseconds=pl.col("interval_s") * 500)
        local = middle.dt.convert_time_zone(self._network.timezone).dt.replace_time_zone(None)
        number = pl.col("detector").cast(pl.Enum(self._ids), strict=False).to_physical()
        rows = (
            self._with_section_speeds(piece)
            .select(
                "interval_s",
                *QUANTITIES,
                middle_min=local.dt.epoch("ms") / 60_000,
                loop=number.cast(pl.Int64) * LANE_CODES + pl.col("lane").fill_null(LANE_CODES - 1),
                is_observed=pl.col("observed_pct").ne_missing(0),
            )
            .filter("is_observed", pl.col("loop").is_not_null())
        )
        if rows.is_empty():
            return -np.inf
        interval_s, loop = rows["interval_s"].to_numpy(), rows["loop"].to_numpy()
        count = np.ceil(interval_s / 60 - 0.05).astype(np.intp)
        row = np.repeat(np.arange(len(rows)), count)
        first = np.floor(rows["middle_min"].to_numpy() - (count - 1) / 2).astype(np.intp)
        minute = first[row] + np.arange(len(row)) - (np.cumsum(count) - count)[row]
        values, weights = _weighted(rows.select(QUANTITIES).to_numpy().T, interval_s / count)
        for day in np.unique(minute // MINUTES_PER_DAY).tolist():
            is_of_day = minute // MINUTES_PER_DAY == day
            sums, day_rows = self._open.setdefault(day, _Sums()), row[is_of_day]
            sums.add(
                loop[day_rows],
                minute[is_of_day] % MINUTES_PER_DAY,
                values[:, day_rows],
                weights[:, day_rows],
            )
            sums.interval_s = max(sums.interval_s, float(interval_s[day_rows].max()))
        return float(minute.min())

    def _with_section_speeds(self, piece: pl.DataFrame) -> pl.DataFrame:
        """As in the control loop: a section has only a speed, and none if it saw no vehicle."""
        if not self._section_km:
            return piece
        km = pl.col("detector").replace_strict(self._section_km, default=None)
        speed_kmh = pl.coalesce("speed_kmh", km * SECONDS_PER_HOUR / pl.col("travel_time_s"))
        has_speed = km.is_null() | (pl.col("samples").fill_null(1) > 0)
        return piece.with_columns(
            *(
                pl.when(km.is_null()).then(quantity).alias(quantity)
                for quantity in QUANTITIES
                if quantity != "speed_kmh"
            ),
            speed_kmh=pl.when(has_speed).then(speed_kmh),
        )

    def _finish_day(self, number: int) -> Minutes:
        sums, detectors = self._open.pop(number), self._detectors
        loops = (divmod(int(it), LANE_CODES) for it in sums.columns)
        loop_list = LoopList(
            detectors,
            [(self._ids[n], None if lane == LANE_CODES - 1 else lane, True) for n, lane in loops],
        )
        flow, pace, occupancy, queue = mean_of(*sums.totals)[:, loop_list.rows].transpose(0, 2, 1)
        flow[flow > LIMITS[0] * loop_list.lanes] = np.nan
        is_mainline = np.isin(loop_list.detector, detectors.mainline.detector)
        is_dead = dead_loops(flow / loop_list.lanes, occupancy, is_mainline) & ~loop_list.is_marked
        flow[is_dead] = pace[is_dead] = occupancy[is_dead] = np.nan
        values = _over_lanes(loop_list, len(detectors.ids), flow, pace, occupancy, queue)
        values["flow_vph"] /= detectors.flow_factor
        values["speed_kmh"] = detectors.speed_bias.true_kmh(values["speed_kmh"])
        for n, detector in enumerate(self._network.detectors):
            for quantity in detector.distrusted:
                values[quantity][:, n] = np.nan
        return Minutes(EPOCH + timedelta(days=number), sums.interval_s, **values)


def _weighted(given: Array, seconds: Array) -> tuple[Array, Array]:
    """Speeds become paces, weighted by vehicles, since it is the times that add up."""
    limits = np.vstack([[np.inf], LIMITS[1:]])
    flow, speed, *_ = values = np.where((given >= 0) & (given < np.inf), given, np.nan)
    values[values > limits] = np.nan
    values[1] = mean_of(np.ones_like(speed), speed)
    weights = np.tile(seconds, (len(values), 1))
    weights[1] *= known_or(flow, 1)
    return values, weights


def _over_lanes(
    loop_list: LoopList, count: int, flow: Array, pace: Array, occupancy: Array, queue: Array
) -> dict[str, Array]:
    """As in the control loop: a silent lane is like the others, unless it is a marked one."""

    def total(values: Array) -> Array:
        totals = np.zeros((count, len(values)))
        np.add.at(totals, loop_list.detector, known_or(values).T)
        return totals.T

    def mean(values: Array, weights: Array) -> Array:
        return mean_of(total(values * weights), total(np.isfinite(values) * weights))

    is_ordinary = np.broadcast_to(1.0 * ~loop_list.is_marked, flow.shape)
    marked_vph = total(flow * loop_list.is_marked)
    loop_count = loop_list.total(np.ones(len(loop_list.loops)))
    return {
        "flow_vph": mean(flow, is_ordinary) * loop_list.full_count + marked_vph,
        "speed_kmh": 1 / mean(pace, is_ordinary * known_or(flow, 1)),
        "occupancy_pct": mean(occupancy, is_ordinary),
        "queue_veh": mean(queue, np.ones_like(queue)) * loop_count,
    }
