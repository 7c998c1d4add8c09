"""What the service's answer orders for each meter, and what the driver reports back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, StrEnum, auto
from typing import Any

from roadside.meter import Action, Command, SignalStatus

TRICKLE_VPH = 120  # for a closed ramp whose meter states no minimum rate
CANNOT_CLOSE = "its protocol has no steady red, so it was given its lowest rate instead of closing"
LONGEST_MESSAGE = 300


class Duty(Enum):
    COMMAND = auto()
    RELEASE = auto()  # withdraw any command, even an earlier driver's, and go on reading
    WATCH = auto()  # withdraw only our own, and go on reading
    LEAVE = auto()  # withdraw our own, and fall silent
    STAND_BY = auto()  # it is another driver's, so send nothing at all


@dataclass(frozen=True)
class MeterOrder:
    duty: Duty
    reason: str = ""  # why we do not command it, or not as the service wants
    command: Command | None = None


def orders_in(answer: dict[str, Any], ramps: list[str]) -> dict[str, MeterOrder]:
    rates, own = answer["rates"], set(answer["yours"])
    by_ramp = {rate["ramp"]: rate for rate in rates["rates"]} if rates else {}

    def order(ramp: str) -> MeterOrder:
        if holder := answer["others"].get(ramp):
            return MeterOrder(Duty.STAND_BY, f"the driver {holder} has it")
        if ramp not in own:
            return MeterOrder(Duty.LEAVE, "the service does not give it to this driver")
        if ramp not in by_ramp:
            return MeterOrder(Duty.WATCH, "the service has no rates yet")
        if rates["shadow"]:
            return MeterOrder(Duty.WATCH, "the service is in shadow mode")
        if answer["stale"]:
            return MeterOrder(Duty.RELEASE, "the rates are stale")
        return _command_for(by_ramp[ramp])

    return {ramp: order(ramp) for ramp in ramps}


def _command_for(rate: dict[str, Any]) -> MeterOrder:
    if not rate["metering"]:
        return MeterOrder(Duty.COMMAND, command=Command(Action.STOP))
    if rate["rate_vph"] <= 0:  # to a cabinet, a rate of 0 may mean "do not meter"
        slowest = Command(Action.METER, rate["min_rate_vph"] or TRICKLE_VPH)
        return MeterOrder(Duty.COMMAND, CANNOT_CLOSE, slowest)
    action = Action.REST_IN_GREEN if rate.get("resting") else Action.METER
    vehicles = rate["signal"]["vehicles_per_green"]
    return MeterOrder(Duty.COMMAND, command=Command(action, rate["rate_vph"], vehicles))


class CabinetState(StrEnum):
    COMMANDED = "commanded"
    LOCAL = "local"
    MANUAL = "manual"
    REFUSED = "refused"
    UNREACHABLE = "unreachable"


@dataclass(frozen=True)
class Report:
    """What the driver tells the service of one meter."""

    state: CabinetState
    signal: SignalStatus
    reason: str = ""
    warnings: tuple[str, ...] = ()

    def with_warnings(self, warnings: Sequence[str]) -> "Report":
        if self.state == CabinetState.UNREACHABLE:
            return self
        return replace(self, warnings=tuple(warnings))

    @property
    def is_trouble(self) -> bool:
        return bool(self.warnings) or self.state not in (CabinetState.COMMANDED, CabinetState.LOCAL)

    @property
    def message(self) -> str:
        parts = filter(None, (self.reason, self.signal.remark, *self.warnings))
        return "; ".join(parts)[:LONGEST_MESSAGE]

    def as_json(self) -> dict[str, Any]:
        shown = {"metering": self.signal.metering, "rate_vph": self.signal.rate_vph}
        return {"state": self.state.value, **shown, "message": self.message}
