"""What a field driver reports of its cabinets, and what it is told."""

from typing import Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic.functional_validators import ModelWrapValidatorHandler

from service.schemas.feed import MAX_APPLIED
from service.schemas.rates import RatesOut

LONGEST_HOLD_S = 3600
LONGEST_MESSAGE = 300
FROM_THE_CABINET = ("state", "rate_vph", "metering", "message")
_EXAMPLE: dict[str, Any] = {
    "driver": "north-1",
    "hold_s": 20,
    "meters": [{"ramp": "A8", "state": "commanded", "rate_vph": 720, "metering": True}],
}

MeterState = Literal["commanded", "local", "manual", "refused", "unreachable"]


class MeterReportIn(BaseModel):
    """`rate_vph` and `metering` are what the controller really does. Null is unknown."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    ramp: str = Field(max_length=200)
    state: MeterState | None = Field(None, description="Leave it out only to claim the ramp.")
    rate_vph: float | None = Field(None, ge=0, allow_inf_nan=False)
    metering: bool | None = None
    message: str | None = Field(None, description="For people, as in an alarm.")
    _faults: list[str] = PrivateAttr(default_factory=list)

    @field_validator("message")
    @classmethod
    def _shortened(cls, message: str | None) -> str | None:
        return message and message[:LONGEST_MESSAGE]

    @model_validator(mode="wrap")
    @classmethod
    def _odd_values_are_unknown(
        cls, given: Any, validated: ModelWrapValidatorHandler[Self]
    ) -> Self:
        """One cabinet's nonsense must not cost the others their claims and rates."""
        try:
            return validated(given)
        except ValidationError as invalid:
            if invalid.error_count() > len(FROM_THE_CABINET):
                raise
            faults = {
                error["loc"]: error["msg"].removeprefix("Input ") for error in invalid.errors()
            }
            if not faults.keys() <= {(it,) for it in FROM_THE_CABINET}:
                raise
        report = validated({key: it for key, it in given.items() if (key,) not in faults})
        report._faults = [f"{key}: {fault}" for (key,), fault in faults.items()]
        return report

    def warnings(self) -> list[str]:
        return [f"{self.ramp}, {it}. It counts as unknown." for it in self._faults]


class FieldIn(BaseModel):
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [_EXAMPLE]})

    driver: str = Field(min_length=1, max_length=200, description="No other driver may use it.")
    hold_s: float = Field(
        20,
        ge=0,
        le=LONGEST_HOLD_S,
        description="How long the claim lasts. 0 releases these ramps, or all if none is named.",
    )
    meters: list[MeterReportIn] = Field([], max_length=MAX_APPLIED, fail_fast=True)
    term: int | None = Field(None, description="That of the last answer.")


class FieldOut(BaseModel):
    yours: list[str] = Field(description="Of the ramps named, those that this driver may command.")
    others: dict[str, str] = Field(description="Of the ramps named, who else holds which.")
    feed_age_s: float | None = Field(description="Since the last batch arrived.")
    stale: bool = Field(description="If true, hand control back to the cabinets.")
    rates: RatesOut | None = Field(description="Null before the first batch.")
    warnings: list[str]
    term: int = Field(
        description="It rises with each change of replica. Send it with the next call."
    )
