"""What the service's answer asks of each meter."""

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
    why: str = ""  # we do not command it, or not as the service wants
    command: Command | None = None


def orders_in(answer: dict[str, Any], ramps: list[str]) -> dict[str, MeterOrder]:
    rates, own = answer["rates"], set(answer["yours"])
    by_ramp = {it["ramp"]: it for it in rates["rates"]} if rates else {}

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
        return _to_show(by_ramp[ramp])

    return {it: order(it) for it in ramps}


def _to_show(rate: dict[str, Any]) -> MeterOrder:
    if not rate["metering"]:
        return MeterOrder(Duty.COMMAND, command=Command(Action.STOP))
    if rate["rate_vph"] <= 0:  # to a cabinet, a rate of 0 may mean "do not meter"
        slowest = Command(Action.METER, rate["min_rate_vph"] or TRICKLE_VPH)
        return MeterOrder(Duty.COMMAND, CANNOT_CLOSE, slowest)
    action = Action.REST_IN_GREEN if rate.get("resting") else Action.METER
    vehicles = rate["signal"]["vehicles_per_green"]
    return MeterOrder(Duty.COMMAND, command=Command(action, rate["rate_vph"], vehicles))


# What the driver tells the service of each meter.


class CabinetState(StrEnum):
    COMMANDED = "commanded"
    LOCAL = "local"
    MANUAL = "manual"
    REFUSED = "refused"
    UNREACHABLE = "unreachable"


@dataclass(frozen=True)
class Report:
    state: CabinetState
    showing: SignalStatus
    why: str = ""
    warnings: tuple[str, ...] = ()

    def warning_of(self, warnings: Sequence[str]) -> "Report":
        return (
            self
            if self.state == CabinetState.UNREACHABLE
            else replace(self, warnings=tuple(warnings))
        )

    @property
    def is_trouble(self) -> bool:
        return bool(self.warnings) or self.state not in (CabinetState.COMMANDED, CabinetState.LOCAL)

    @property
    def message(self) -> str:
        parts = filter(None, (self.why, self.showing.remark, *self.warnings))
        return "; ".join(parts)[:LONGEST_MESSAGE]

    def as_json(self) -> dict[str, Any]:
        shown = {"metering": self.showing.metering, "rate_vph": self.showing.rate_vph}
        return {"state": self.state.value, **shown, "message": self.message}
