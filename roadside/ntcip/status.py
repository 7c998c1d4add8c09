"""What the values of a meter's objects say: what it shows, and what to warn of."""

from collections.abc import Sequence

from roadside import ntcip_objects as objects
from roadside.meter import NEVER_EXPIRES, CabinetSettings, SignalStatus, Source
from roadside.ntcip.device import Key, Values
from roadside.ntcip_objects import Requested

EXPIRY: Key = ("rmcCommRefreshThreshold", 0)
CALCULATION: Key = ("rmcCalcInterval", 0)
USUAL_CALCULATION_S = 30

SOURCE, ACTION = "rmcImplementCommandSource", "rmcImplementAction"
RATES = ("rmcActiveMeterRate", "rmcImplementRate")  # with the cabinet's queue override, and without
STATUS = ("rmcRequestCommandSource", SOURCE, ACTION, *RATES, "rmcCommActionStatus")
SETTINGS = (
    "rmcCommRate",
    "rmcCommVehiclesPerGrn",
    "rmcAbsoluteMinMeterRate",
    "rmcAbsoluteMaxMeterRate",
    "rmcMeterMode",
    "rmcCmdSourcePriorityOrder",
)


def status_keys(lanes: Sequence[int]) -> list[Key]:
    queues: list[Key] = [("rmcQueueFlag", f"{lane}.1") for lane in lanes]
    return [EXPIRY, *((name, lane) for lane in lanes for name in STATUS), *queues]


def setting_keys(lanes: Sequence[int]) -> list[Key]:
    return [CALCULATION, *((name, lane) for lane in lanes for name in SETTINGS)]


def manual_lanes(values: Values, lanes: Sequence[int]) -> list[int]:
    """A manual request counts at once, although a minimum time may hold it up."""
    names = ("rmcRequestCommandSource", SOURCE)
    return [
        lane for lane in lanes if objects.MANUAL in (values.get((name, lane)) for name in names)
    ]


def holds_a_command(values: Values, lanes: Sequence[int]) -> bool:
    return any(
        values.get((SOURCE, lane)) in (objects.COMMUNICATIONS, None)
        and 0 < values.get(("rmcCommActionStatus", lane), 0) < Requested.SKIP
        for lane in lanes
    )


def rests_as_commanded(values: Values, lanes: Sequence[int]) -> bool:
    resting = objects.COMMUNICATIONS, Requested.REST_IN_GREEN
    return all(
        (values.get((SOURCE, lane)), values.get((ACTION, lane))) == resting for lane in lanes
    )


def signal_status(values: Values, lanes: Sequence[int]) -> SignalStatus:
    """The ramp's rate is known only if each lane is metered at a known one."""
    metering, rates_vph = zip(*(_lane(values, lane) for lane in lanes), strict=True)
    source, remarks = _source(values, lanes)
    actions = sorted({int(values.get((ACTION, lane), 0)) for lane in lanes})
    remarks += [f"it is {objects.IMPLEMENTED[code]}" for code in actions if code in objects.HOLDS]
    if any(values.get(("rmcQueueFlag", f"{lane}.1")) for lane in lanes):
        remarks.append("its own detector sees a queue")
    if True in metering and False in metering:
        remarks.append("only some of its lanes are metered")
    is_metering = True if True in metering else None if None in metering else False
    rate_vph = None if None in rates_vph else sum(rates_vph)
    return SignalStatus(source, is_metering, rate_vph, "; ".join(remarks))


def _lane(values: Values, lane: int) -> tuple[bool | None, float | None]:
    if (action := values.get((ACTION, lane))) not in objects.IMPLEMENTED:
        return None, None
    if action not in objects.METERING:
        return False, None
    if action == Requested.TRAFFIC_RESPONSIVE and values.get((RATES[0], lane)) == 0:
        return False, None  # its plan finds the traffic too light
    rates_vph = (values.get((name, lane), 0) for name in RATES)
    return True, next((rate_vph for rate_vph in rates_vph if rate_vph > 0), None)


def _source(values: Values, lanes: Sequence[int]) -> tuple[Source | None, list[str]]:
    if manual := manual_lanes(values, lanes):
        if len(manual) == len(lanes):
            return Source.MANUAL, ["it obeys a manual command"]
        return Source.PARTLY_MANUAL, [f"lane {it} obeys a manual command" for it in manual]
    known = {int(values.get((SOURCE, lane), 0)) for lane in lanes} & objects.SOURCES.keys()
    if others := sorted(known - {objects.COMMUNICATIONS}):
        return Source.CABINET, [f"it obeys {objects.SOURCES[it]}" for it in others]
    return Source.CENTRE if known else None, []


def cabinet_settings(values: Values, lanes: Sequence[int]) -> CabinetSettings:
    warnings = []
    if (expire_s := values.get(EXPIRY)) is None:
        warnings.append("it does not tell when its commands expire")
    elif expire_s <= 0:
        warnings.append(NEVER_EXPIRES)
    for lane in lanes:
        if values.get(("rmcMeterMode", lane)) == 0:
            warnings.append(f"lane {lane} is disabled")
        if values.get(("rmcCmdSourcePriorityOrder", lane), 1) not in objects.COMMUNICATIONS_FIRST:
            warnings.append(f"in lane {lane}, its timetable or interconnect outranks the centre")
        if (SOURCE, lane) not in values or (ACTION, lane) not in values:
            warnings.append(f"it does not tell what lane {lane} does, or whom it obeys")
    settle_s = 2 * (values.get(CALCULATION) or USUAL_CALCULATION_S)
    return CabinetSettings(expire_s if expire_s and expire_s > 0 else None, settle_s, warnings)
