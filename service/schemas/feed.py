"""The body of a batch of measurements."""

import math
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from motorway.errors import suggestion
from motorway.readings import MAX_INTERVAL_S, MAX_LANE, MIN_INTERVAL_S, Batch, Reading
from motorway.units import KM_PER_MILE, SECONDS_PER_HOUR
from recordings.times import EARLIEST_YEAR, LATEST_YEAR

MAX_READINGS = 20_000
MAX_APPLIED = 2000
MAX_KEY_WARNINGS = 10


def _number_or_nan(value: Any) -> float | None:
    """One detector's nonsense must not refuse the batch: as NaN, it is set aside and reported."""
    if value is None or value == "":
        return None
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


Value = Annotated[float | None, BeforeValidator(_number_or_nan)]


class ReadingIn(BaseModel):
    """One detector's means over the interval. Leave out what it does not measure."""

    model_config = ConfigDict(extra="allow", coerce_numbers_to_str=True)

    detector: str = Field(max_length=200)
    flow_vph: Value = Field(None, description="Over all lanes, unless `lane` is given.")
    count: Value = Field(None, description="Vehicles in the interval, instead of `flow_vph`.")
    speed_kmh: Value = None
    speed_mph: Value = None
    occupancy_pct: Value = None
    queue_veh: Value = Field(None, description="At the end of the interval.")
    observed_pct: Value = Field(None, description="0 marks imputed values, which are set aside.")
    lane: Value = Field(None, description="For a reading of one lane, numbered from 1.")
    travel_time_s: Value = Field(None, description="Over a section, instead of its speed.")
    samples: Value = Field(None, description="The vehicles behind a section's speed or time.")
    interval_s: float | None = Field(
        None, ge=MIN_INTERVAL_S, le=MAX_INTERVAL_S, description="If it is not the batch's."
    )

    def reading(self, interval_s: float) -> Reading:
        flow_vph, speed_kmh = self.flow_vph, self.speed_kmh
        if flow_vph is None and self.count is not None:
            flow_vph = self.count * SECONDS_PER_HOUR / interval_s
        if speed_kmh is None and self.speed_mph is not None:
            speed_kmh = self.speed_mph * KM_PER_MILE
        if self.lane is not None and self.lane not in range(MAX_LANE + 1):
            return Reading(self.detector, math.nan, lane=0)  # set aside, and reported
        lane = None if self.lane is None else int(self.lane)
        rest = self.occupancy_pct, self.queue_veh, self.observed_pct, lane
        return Reading(self.detector, flow_vph, speed_kmh, *rest, self.travel_time_s, self.samples)


class AppliedIn(BaseModel):
    """What a ramp's signal really showed over the interval."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    ramp: str = Field(max_length=200)
    rate_vph: Value = None
    metering: bool = Field(True, description="False for a dark signal.")

    def applied_vph(self) -> float | None:
        if not self.metering:
            return None
        return math.nan if self.rate_vph is None else self.rate_vph


class MeasurementsIn(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={
            "examples": [
                {
                    "time": "2026-03-05T16:00:30+01:00",
                    "interval_s": 30,
                    "readings": [
                        {"detector": "S00", "flow_vph": 3400, "speed_kmh": 95.4},
                        {"detector": "A8-in", "flow_vph": 1470, "queue_veh": 0},
                    ],
                }
            ]
        },
    )

    time: AwareDatetime = Field(description="The end of the interval. It may lie in the past.")
    interval_s: float = Field(ge=MIN_INTERVAL_S, le=MAX_INTERVAL_S)
    readings: list[ReadingIn] = Field(max_length=MAX_READINGS)
    applied: list[AppliedIn] = Field([], max_length=MAX_APPLIED)

    @field_validator("time")
    @classmethod
    def _in_range(cls, time: datetime) -> datetime:
        if not EARLIEST_YEAR <= time.year <= LATEST_YEAR:
            raise ValueError(f"the year must be from {EARLIEST_YEAR} to {LATEST_YEAR}.")
        return time

    def batch(self) -> Batch:
        by_interval: dict[float, list[Reading]] = {self.interval_s: []}
        for given in self.readings:
            interval_s = given.interval_s or self.interval_s
            by_interval.setdefault(interval_s, []).append(given.reading(interval_s))
        shortest, *longer = (
            Batch(self.time, length_s, tuple(by_interval[length_s]))
            for length_s in sorted(by_interval)
        )
        applied_vph = {applied.ramp: applied.applied_vph() for applied in self.applied}
        return replace(shortest, applied_vph=applied_vph, longer=tuple(longer))

    def key_warnings(self) -> list[str]:
        unknown = sorted({key for reading in self.readings for key in reading.model_extra or ()})
        return [
            f"The key '{key[:40]}' is unknown, so ignored. "
            + suggestion(key[:40], ReadingIn.model_fields)
            for key in unknown[:MAX_KEY_WARNINGS]
        ]
