"""What detectors report, as it arrives: nothing here has been checked for plausibility."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

MIN_INTERVAL_S = 5
MAX_INTERVAL_S = 900
MAX_LANE = 99


class Reading(NamedTuple):
    """One detector's means over an interval, and the queue at its end. None is missing."""

    detector: str
    flow_vph: float | None = None
    speed_kmh: float | None = None
    occupancy_pct: float | None = None
    queue_veh: float | None = None
    observed_pct: float | None = None
    lane: int | None = None


@dataclass(frozen=True)
class Batch:
    time: datetime  # the end of the interval, with its offset
    interval_s: float
    readings: tuple[Reading, ...]
    # By ramp, the rate that its signal really showed over the interval. None is a dark signal.
    applied_vph: Mapping[str, float | None] = field(default_factory=dict, hash=False)
