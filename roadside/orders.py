"""What the service's answer asks of each meter."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from roadside.meter import Action, Command

TRICKLE_VPH = 120  # for a closed ramp whose meter states no minimum rate
CANNOT_CLOSE = "its protocol has no steady red, so it was given its lowest rate instead of closing"


class Duty(Enum):
    COMMAND = auto()
    RELEASE = auto()  # withdraw any command, even an earlier driver's, and go on reading
    WATCH = auto()  # withdraw only our own, and go on reading
    LEAVE = auto()  # withdraw our own, and fall silent
    STAND_BY = auto()  # it is another driver's, so send nothing at all


@dataclass(frozen=True)
class Order:
    duty: Duty
    why: str = ""  # we do not command it, or not as the service wants
    command: Command | None = None


def orders_in(answer: dict[str, Any], ramps: list[str]) -> dict[str, Order]:
    rates, own = answer["rates"], set(answer["yours"])
    by_ramp = {it["ramp"]: it for it in rates["rates"]} if rates else {}

    def order(ramp: str) -> Order:
        if holder := answer["others"].get(ramp):
            return Order(Duty.STAND_BY, f"the driver {holder} has it")
        if ramp not in own:
            return Order(Duty.LEAVE, "the service does not give it to this driver")
        if ramp not in by_ramp:
            return Order(Duty.WATCH, "the service has no rates yet")
        if rates["shadow"]:
            return Order(Duty.WATCH, "the service is in shadow mode")
        if answer["stale"]:
            return Order(Duty.RELEASE, "the rates are stale")
        return _to_show(by_ramp[ramp])

    return {it: order(it) for it in ramps}


def _to_show(rate: dict[str, Any]) -> Order:
    if not rate["metering"]:
        return Order(Duty.COMMAND, command=Command(Action.STOP))
    if rate["rate_vph"] <= 0:  # to a cabinet, a rate of 0 may mean "do not meter"
        slowest = Command(Action.METER, rate["min_rate_vph"] or TRICKLE_VPH)
        return Order(Duty.COMMAND, CANNOT_CLOSE, slowest)
    action = Action.REST_IN_GREEN if rate.get("resting") else Action.METER
    vehicles = rate["signal"]["vehicles_per_green"]
    return Order(Duty.COMMAND, command=Command(action, rate["rate_vph"], vehicles))
