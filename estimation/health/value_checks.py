"""Sets aside the values that cannot be true, and lays the rest out per detector."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from motorway.layout.detectors import Detectors
from motorway.plumbing.stored_state import storable
from motorway.readings import Batch, Reading
from motorway.units import Array

MAX_LANE_FLOW_VPH = 4500.0  # IRIS takes 38 vehicles in 30 s for chatter
MAX_SPEED_KMH = 250.0
MAX_QUEUE_VEH = 10_000.0
MAX_NAMES_SHOWN = 10

LoopCheck = Callable[[list[Reading]], list[Reading]]


@storable(
    "Measurements", "time interval_s flow_vph speed_kmh occupancy_pct queue_veh warnings imputed"
)
@dataclass(frozen=True)
class Measurements:
    """A batch with one value per detector of the network. NaN is missing."""

    time: datetime  # UTC
    interval_s: float
    flow_vph: Array
    speed_kmh: Array
    occupancy_pct: Array
    queue_veh: Array
    warnings: tuple[str, ...] = ()
    imputed: tuple[str, ...] = ()  # detectors whose values the agency made up

    @property
    def middle(self) -> datetime:
        return self.time - timedelta(seconds=self.interval_s / 2)

    def values(self) -> Array:
        return np.array([self.flow_vph, self.speed_kmh, self.occupancy_pct, self.queue_veh])

    def is_empty(self) -> bool:
        return not np.isfinite(self.values()).any()


def screen(batch: Batch, detectors: Detectors, sound: LoopCheck | None = None) -> Measurements:
    """`sound` picks among a detector's readings: one per lane, or one for all its lanes."""
    warnings: list[str] = []
    by_detector: dict[str, list[Reading]] = defaultdict(list)
    for reading in dict.fromkeys(batch.readings):
        if reading.detector in detectors.loops:
            name, lane = detectors.loops[reading.detector]
            reading = reading._replace(detector=name, lane=lane)
        by_detector[reading.detector].append(reading)
    values = np.full((4, len(detectors.ids)), np.nan)
    unknown, imputed = [], []
    for name, readings in by_detector.items():
        if name not in detectors.index:
            unknown.append(name)
            continue
        observed = [it for it in readings if it.observed_pct != 0]
        if not observed:
            imputed.append(name)
            continue
        n = detectors.index[name]
        problems: list[str] = []
        values[:, n] = _detector_values(observed, detectors, n, sound, problems)
        warnings += [f"{name}: {problem}" for problem in dict.fromkeys(problems)]
    if unknown:
        warnings.append(f"Not in the network file, so ignored: {_some(unknown)}")
    if imputed:
        warnings.append(f"Not observed (observed_pct is 0), so set aside: {_some(imputed)}")
    flow, speed, occupancy, queue = values
    time = batch.time.astimezone(UTC)
    return Measurements(
        time, batch.interval_s, flow, speed, occupancy, queue, tuple(warnings), tuple(imputed)
    )


def _detector_values(
    readings: list[Reading],
    detectors: Detectors,
    n: int,
    sound: LoopCheck | None,
    problems: list[str],
) -> list[float]:
    """A reading for the whole detector wins over those of its lanes."""
    lanes = detectors.lanes[n]
    readings = [it for it in readings if it.lane is None] or readings
    if len({it.lane for it in readings}) < len(readings):
        problems.append("two different readings for one interval, so both are set aside")
        return [math.nan] * 4
    marked = detectors.lane_kinds[n]
    lane_count = sum(it.lane not in marked for it in readings)
    if not (readings := sound(readings) if sound else readings):
        return [math.nan] * 4
    if readings[0].lane is None:
        return _plausible(readings[0], lanes, problems)
    values = np.array([_plausible(it, 1, problems) for it in readings])
    # A marked lane runs unlike the others. Its vehicles count, but it stands for no other lane.
    is_marked = np.array([it.lane in marked for it in readings])
    flow, speed, occupancy, _ = values[~is_marked].T
    # A lane without a count is taken to carry as much as the others.
    lanes = max(lanes - len(marked), lane_count) if detectors.has_known_lanes[n] else lane_count
    counted = np.isfinite(flow).sum()
    if 0 < counted < lanes:
        problems.append(f"only {counted} of {lanes:g} lanes counted, so the flow is scaled up")
    return [
        _mean(flow) * lanes + np.nansum(values[is_marked, 0]),
        _mean(speed, weights=np.nan_to_num(flow, nan=1.0)),
        _mean(occupancy),
        _mean(values[:, 3]) * len(readings),
    ]


def _plausible(reading: Reading, lanes: float, problems: list[str]) -> list[float]:
    limits = {
        "flow_vph": MAX_LANE_FLOW_VPH * lanes,
        "speed_kmh": MAX_SPEED_KMH,
        "occupancy_pct": 100.0,
        "queue_veh": MAX_QUEUE_VEH,
    }
    values = []
    for field, limit in limits.items():
        value = getattr(reading, field)
        if value is not None and not 0 <= value <= limit:
            fault = "is not a number" if math.isnan(value) else f"is outside 0 to {limit:g}"
            problems.append(f"{field} {fault}, so it is set aside")
            value = None
        values.append(math.nan if value is None else value)
    flow, speed, occupancy, queue = values
    if speed == 0 and flow > 0:
        problems.append("speed 0 with vehicles passing, so the speed is set aside")
    if speed == 0 or flow == 0:  # where no vehicle passed, none had its speed taken
        speed = math.nan
    return [flow, speed, occupancy, queue]


def _mean(values: Array, weights: Array | None = None) -> float:
    known = np.isfinite(values)
    if not known.any():
        return math.nan
    return float(np.average(values[known], weights=None if weights is None else weights[known]))


def _some(names: list[str]) -> str:
    more = f" and {len(names) - MAX_NAMES_SHOWN} more" if len(names) > MAX_NAMES_SHOWN else ""
    return ", ".join(sorted(names)[:MAX_NAMES_SHOWN]) + more
