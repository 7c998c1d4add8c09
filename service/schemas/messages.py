"""The messages to vehicles."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from service.schemas.rates import MergeSignOut, SpeedLimitOut


class GreenOut(BaseModel):
    """Times count from the start of the signal's latest green, which the roadside must supply."""

    model_config = ConfigDict(from_attributes=True)

    start_s: float
    end_s: float
    vehicles: int = Field(description="That may pass in each lane.")


class MeterMessageOut(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    ramp: str
    state: Literal["cycling", "resting", "closed"]
    greens: list[GreenOut] = Field(description="Of a minute. None in a steady green or red.")
    merge_speed_kmh: float | None = Field(description="Null in a jam, or without data.")
    merge_speed_mph: float | None


class MessagesOut(BaseModel):
    """Advice. It controls no vehicle, and the signals and signs on the road outrank it."""

    model_config = ConfigDict(from_attributes=True)

    time: datetime
    valid_until: datetime
    shadow: bool = Field(description="If true, another system is in control: the lists are empty.")
    meters: list[MeterMessageOut] = Field(description="Those that are running.")
    speed_limits: list[SpeedLimitOut] = Field(description="Of the signs that show one.")
    merge_signs: list[MergeSignOut] = Field(description="Those that are lit.")
