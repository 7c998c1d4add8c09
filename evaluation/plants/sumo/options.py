"""The `sumo` section of a scenario file: what a microsimulation needs beyond the network file."""

from pydantic import Field, ValidationError

from evaluation.plants.sumo.engine import whole_steps_in
from evaluation.scenarios.scenario import Scenario
from motorway.errors import InputError
from motorway.files.yaml_file import FileSection, describe_error


class SumoOptions(FileSection):
    """Drivers follow SUMO's default models: Krauss, and LC2013 for changes of lane."""

    step_s: float = Field(1, ge=0.1, le=1)
    acceleration_lane_m: float = Field(250, ge=50, le=1000)
    deceleration_lane_m: float = Field(200, ge=50, le=1000)
    truck_share: float = Field(0.05, ge=0, le=1)
    headway_s: float = Field(1.0, ge=0.5, le=3)  # tau
    imperfection: float = Field(0.5, ge=0, le=1)  # sigma
    acceleration_m_s2: float = Field(1.3, ge=0.5, le=5)
    speed_spread: float = Field(0.08, ge=0, le=0.2)
    assertiveness: float = Field(1.5, ge=0.5, le=10)  # lcAssertive
    # Where the network file has merge signs, and messages to vehicles.
    sign_follower_share: float = Field(0.5, ge=0, le=1)
    message_follower_share: float = Field(0.5, ge=0, le=1)


def options_of(scenario: Scenario) -> SumoOptions:
    try:
        options = SumoOptions.model_validate(scenario.sumo)
    except ValidationError as invalid:
        location, message = describe_error(invalid.errors()[0])
        field = ".".join(map(str, ("sumo", *location)))
        raise InputError(f"{scenario.path}, {field}: {message}") from None
    if options.headway_s < options.step_s:
        raise InputError(
            f"{scenario.path}, sumo.headway_s: below step_s, so vehicles would collide. "
            "Raise it, or shorten the step."
        )
    for name, span_s in (
        ("interval_s", scenario.interval_s),
        ("duration_min", scenario.duration_s),
    ):
        if not whole_steps_in(span_s, options.step_s):
            raise InputError(
                f"{scenario.path}, {name}: no whole number of SUMO's steps of "
                f"{options.step_s:g} s. Change it, or sumo.step_s."
            )
    return options
