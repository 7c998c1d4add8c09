"""What detectors report, as it arrives: nothing here has been checked for plausibility."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

MIN_INTERVAL_S = 5
MAX_INTERVAL_S = 900
MAX_LANE = 99

UNDATED_DAY = datetime(2000, 1, 3)  # a Monday, and plainly not the day of the data


class Reading(NamedTuple):
    """One detector's means over an interval, and the queue at its end. None is missing."""

    detector: str
    flow_vph: float | None = None
    speed_kmh: float | None = None
    occupancy_pct: float | None = None
    queue_veh: float | None = None
    observed_pct: float | None = None
    lane: int | None = None
    travel_time_s: float | None = None  # over a section, in place of its speed
    samples: float | None = None  # the vehicles behind a section's value


@dataclass(frozen=True)
class Batch:
    time: datetime  # the end of the interval, with its offset
    interval_s: float
    readings: tuple[Reading, ...]
    # By ramp, the rate that its signal really showed over the interval. None is a dark signal.
    applied_vph: Mapping[str, float | None] = field(default_factory=dict, hash=False)
    # Of detectors that report less often: readings that end at the same time, but began earlier.
    longer: tuple["Batch", ...] = ()

    def parts(self) -> tuple["Batch", ...]:
        """The batch split into one for each length of interval."""
        return (replace(self, longer=()), *self.longer) if self.longer else (self,)


def with_offset(time: datetime, zone: tzinfo) -> datetime:
    """Local time with a fixed offset, so that arithmetic on it is in elapsed time.

    Python's arithmetic within a time zone follows the wall clock, even across a change of it.
    """
    return time.astimezone(timezone(time.astimezone(zone).utcoffset() or timedelta()))


def spacing_warning(spacing_s: float, interval_s: float) -> str:
    """The warning for stamps whose spacing contradicts the stated interval."""
    return (
        f"stamps are {spacing_s:g} s apart, but the interval is stated as {interval_s:g} s. If a "
        f"reading covers {spacing_s:g} s, correct interval_s: flows made from counts are then "
        f"{spacing_s / interval_s:.3g} times what they should be."
    )
