"""The settings of all three layers, under one flat set of names."""

from collections.abc import Mapping
from typing import Self

from pydantic import Field, ValidationError, field_validator, model_validator

from direct_control.strategies import STRATEGIES, RegulatorSettings
from estimation.estimator import EstimatorSettings
from motorway.errors import InputError, suggestion
from motorway.yaml_file import FieldError, describe_error
from optimizer.amoc import OptimizerSettings


class Settings(EstimatorSettings, OptimizerSettings, RegulatorSettings):
    strategy: str = "hierarchical"
    renew_min: float = Field(10, gt=0, description="How often the plan is renewed.")
    departure_veh: float = Field(
        12, gt=0, description="A segment or queue this far from the plan renews it early."
    )
    deadline_s: float = Field(
        20, gt=0, description="When the live service's solver must return its best plan so far."
    )

    @field_validator("strategy")
    @classmethod
    def _known_strategy(cls, name: str) -> str:
        if name == "optimal":
            raise ValueError("'optimal' needs the future, so only `simulate` can run it.")
        if name not in STRATEGIES:
            raise ValueError(f"there is no '{name}'. {suggestion(name, [*STRATEGIES, 'optimal'])}")
        return name

    @model_validator(mode="after")
    def _renewed_in_time(self) -> Self:
        if self.renew_min > self.horizon_min:
            problem = f"a plan of {self.horizon_min} minutes would run out first. Renew it sooner."
            raise FieldError(problem, "renew_min")
        return self

    @classmethod
    def of(cls, values: Mapping[str, object]) -> Self:
        """Like the constructor, with errors that a user can act on."""
        try:
            return cls.model_validate(dict(values))
        except ValidationError as invalid:
            location, message = describe_error(invalid.errors()[0])
            raise InputError(f"setting {location[0]}: {message}") from None
