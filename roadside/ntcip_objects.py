"""The NTCIP objects that we use. docs/field.md says what is unconfirmed about them."""

from enum import IntEnum
from typing import NamedTuple

RAMP_METER_ROOT = "1.3.6.1.4.1.1206.4.2.2"  # NTCIP 1207
SENSOR_ROOT = "1.3.6.1.4.1.1206.4.2.4"  # NTCIP 1209


class ObjectDefinition(NamedTuple):
    oid: str  # without the index. One that starts with a dot lies under the ramp meter's root
    scale: float | None = None  # one of its units, in ours. A code or a time stamp has none


OBJECTS = {
    # Of the cabinet, with the index 0
    "rmcCommRefreshThreshold": ObjectDefinition(".1.1", 1),  # s
    "rmcCalcInterval": ObjectDefinition(".1.2", 1),  # s
    "rmcNumML": ObjectDefinition(".2.3"),
    "rmcAverageFlowRate": ObjectDefinition(".2.5", 1),  # veh/h in each lane
    "rmcAverageOccupancy": ObjectDefinition(".2.6", 0.1),  # %
    "rmcAverageSpeed": ObjectDefinition(".2.7", 1),  # km/h
    "rmcNumMeteredLanes": ObjectDefinition(".3.1.2"),
    # Of a mainline lane
    "rmcMLStatus": ObjectDefinition(".2.8.1.3"),
    # Of a metered lane. Its rates are in veh/h
    "rmcCmdSourcePriorityOrder": ObjectDefinition(".3.1.3.1.4"),
    "rmcAbsoluteMinMeterRate": ObjectDefinition(".3.1.3.1.10", 1),
    "rmcAbsoluteMaxMeterRate": ObjectDefinition(".3.1.3.1.11", 1),
    "rmcMeterMode": ObjectDefinition(".3.1.7.1.1"),
    "rmcCommActionStatus": ObjectDefinition(".3.1.7.1.10"),
    "rmcCommRate": ObjectDefinition(".3.1.7.1.12", 1),
    "rmcCommVehiclesPerGrn": ObjectDefinition(".3.1.7.1.13"),
    "rmcDefaultAction": ObjectDefinition(".3.1.7.1.14"),
    "rmcRequestCommandSource": ObjectDefinition(".3.1.8.1.1"),
    "rmcImplementCommandSource": ObjectDefinition(".3.1.8.1.2"),
    "rmcImplementAction": ObjectDefinition(".3.1.8.1.3"),
    "rmcImplementRate": ObjectDefinition(".3.1.8.1.5", 1),
    "rmcActiveMeterRate": ObjectDefinition(".3.1.8.1.13", 1),
    # Of a metered lane's queue detector
    "rmcQueueFlag": ObjectDefinition(".3.3.10.1.1"),
    # Of a sensor zone
    "sensorZoneSamplePeriod": ObjectDefinition(f"{SENSOR_ROOT}.1.5.1.3", 1),  # s
    # Of its last sample, in version 1
    "endTime": ObjectDefinition(f"{SENSOR_ROOT}.3.1.1.1"),
    "volumeData": ObjectDefinition(f"{SENSOR_ROOT}.3.1.1.2", 1),  # vehicles
    "percentOccupancy": ObjectDefinition(f"{SENSOR_ROOT}.3.1.1.3", 0.1),  # %
    "speedData": ObjectDefinition(f"{SENSOR_ROOT}.3.1.1.4", 0.1),  # km/h
    "zoneStatus": ObjectDefinition(f"{SENSOR_ROOT}.3.1.1.5"),
    # Of one of its samples and one class of vehicles, in version 2
    "sampleEndTime": ObjectDefinition(f"{SENSOR_ROOT}.3.4.1.3"),
    "sampleVolumeData": ObjectDefinition(f"{SENSOR_ROOT}.3.4.1.4", 1),  # vehicles
    "samplePercentOccupancy": ObjectDefinition(f"{SENSOR_ROOT}.3.4.1.5", 0.1),  # %
    "sampleSpeedData": ObjectDefinition(f"{SENSOR_ROOT}.3.4.1.6", 0.1),  # km/h
    "sampleZoneStatus": ObjectDefinition(f"{SENSOR_ROOT}.3.4.1.7"),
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
COMMUNICATIONS_FIRST = (1, 5)  # the orders of priority in which the centre outranks the timetable
