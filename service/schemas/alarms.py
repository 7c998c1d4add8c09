"""What the service has noticed by itself, and an operator should look at."""

from datetime import datetime

from pydantic import BaseModel, Field


class AlarmOut(BaseModel):
    id: int
    kind: str = Field(description="`incident`. Later releases may add kinds.")
    since: datetime = Field(description="By the measurements' clock.")
    message: str
    link: str | None = None
    at_km: float | None = Field(None, description="From the link's start.")
    severity: float | None = Field(None, description="The share of capacity lost.")
