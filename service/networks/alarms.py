"""The alarms that stand on one network."""

from control_loop.loop import ControlLoop
from motorway.errors import UnknownNameError
from service.schemas.alarms import AlarmOut


def standing_alarms(loop: ControlLoop) -> list[AlarmOut]:
    alarms = []
    for found in loop.estimator.incidents.found:
        link, at_km = loop.road.place_of(found.incident.segment)
        alarms.append(
            AlarmOut(
                id=found.id,
                kind="incident",
                since=found.since.astimezone(loop.road.network.zone),
                message=str(found),
                link=link,
                at_km=at_km,
                severity=found.incident.severity,
            )
        )
    return alarms


def alarm_numbered(loop: ControlLoop, number: int) -> AlarmOut:
    alarms = {it.id: it for it in standing_alarms(loop)}
    if number not in alarms:
        standing = ", ".join(map(str, alarms)) or "none"
        raise UnknownNameError(f"There is no alarm {number}. Those that stand: {standing}.")
    return alarms[number]
