"""The NTCIP objects that we use. docs/field.md says what is unconfirmed about them."""

from enum import IntEnum
from typing import NamedTuple

RAMP_METER_ROOT = "1.3.6.1.4.1.1206.4.2.2"  # NTCIP 1207
SENSOR_ROOT = "1.3.6.1.4.1.1206.4.2.4"  # NTCIP 1209


class Object(NamedTuple):
    oid: str  # without the index. One that starts with a dot lies under the ramp meter's root
    scale: float | None = None  # our units for each of its own. A code or a time stamp has none


OBJECTS = {
    # Of the cabinet, with the index 0
    "rmcCommRefreshThreshold": Object(".1.1", 1),  # s
    "rmcCalcInterval": Object(".1.2", 1),  # s
    "rmcNumML": Object(".2.3"),
    "rmcAverageFlowRate": Object(".2.5", 1),  # veh/h in each lane
    "rmcAverageOccupancy": Object(".2.6", 0.1),  # %
    "rmcAverageSpeed": Object(".2.7", 1),  # km/h
    "rmcNumMeteredLanes": Object(".3.1.2"),
    # Of a mainline lane
    "rmcMLStatus": Object(".2.8.1.3"),
    # Of a metered lane. Its rates are in veh/h
    "rmcCmdSourcePriorityOrder": Object(".3.1.3.1.4"),
    "rmcAbsoluteMinMeterRate": Object(".3.1.3.1.10", 1),
    "rmcAbsoluteMaxMeterRate": Object(".3.1.3.1.11", 1),
    "rmcMeterMode": Object(".3.1.7.1.1"),
    "rmcCommActionStatus": Object(".3.1.7.1.10"),
    "rmcCommRate": Object(".3.1.7.1.12", 1),
    "rmcCommVehiclesPerGrn": Object(".3.1.7.1.13"),
    "rmcDefaultAction": Object(".3.1.7.1.14"),
    "rmcRequestCommandSource": Object(".3.1.8.1.1"),
    "rmcImplementCommandSource": Object(".3.1.8.1.2"),
    "rmcImplementAction": Object(".3.1.8.1.3"),
    "rmcImplementRate": Object(".3.1.8.1.5", 1),
    "rmcActiveMeterRate": Object(".3.1.8.1.13", 1),
    # Of a metered lane's queue detector
    "rmcQueueFlag": Object(".3.3.10.1.1"),
    # Of a sensor zone
    "sensorZoneSamplePeriod": Object(f"{SENSOR_ROOT}.1.5.1.3", 1),  # s
    # Of its last sample, in version 1
    "endTime": Object(f"{SENSOR_ROOT}.3.1.1.1"),
    "volumeData": Object(f"{SENSOR_ROOT}.3.1.1.2", 1),  # vehicles
    "percentOccupancy": Object(f"{SENSOR_ROOT}.3.1.1.3", 0.1),  # %
    "speedData": Object(f"{SENSOR_ROOT}.3.1.1.4", 0.1),  # km/h
    "zoneStatus": Object(f"{SENSOR_ROOT}.3.1.1.5"),
    # Of one of its samples and one class of vehicles, in version 2
    "sampleEndTime": Object(f"{SENSOR_ROOT}.3.4.1.3"),
    "sampleVolumeData": Object(f"{SENSOR_ROOT}.3.4.1.4", 1),  # vehicles
    "samplePercentOccupancy": Object(f"{SENSOR_ROOT}.3.4.1.5", 0.1),  # %
    "sampleSpeedData": Object(f"{SENSOR_ROOT}.3.4.1.6", 0.1),  # km/h
    "sampleZoneStatus": Object(f"{SENSOR_ROOT}.3.4.1.7"),
}


class Requested(IntEnum):
    """An action that a source of commands asks for."""

    DARK = 1
    REST_IN_GREEN = 2
    FIXED_RATE = 3
    TRAFFIC_RESPONSIVE = 4
    EMERGENCY_GREEN = 5
    SKIP = 6  # leaves the lane to the next source


# What a lane does: 1 to 5 as above, and then three holds, while a minimum time runs.
IMPLEMENTED = {
    1: "dark",
    2: "resting in green",
    3: "at a fixed rate",
    4: "responding to traffic",
    5: "in emergency green",
    6: "held metering",
    7: "held not metering",
    8: "held in green",
}
METERING, HOLDS = (3, 4, 6), (6, 7, 8)

MANUAL, COMMUNICATIONS = 1, 2
SOURCES = {
    MANUAL: "a manual command",
    COMMUNICATIONS: "the centre",
    3: "its interconnect",
    4: "its timetable",
    5: "its default",
}
COMMUNICATIONS_FIRST = (1, 5)  # of the six orders of priority
