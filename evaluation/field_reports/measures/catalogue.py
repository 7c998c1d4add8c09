"""The measures' names in the CSV files, and how a page shows them."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Measure:
    name: str
    label: str
    digits: int = 0


class Key(NamedTuple):
    measure: Measure
    place: str = ""  # a route, a bottleneck or a ramp; empty for the whole road


DEMAND = Measure("demand_veh", "Demand, vehicles")
DISTANCE = Measure("distance_veh_km", "Distance, veh·km")
TIME_SPENT = Measure("time_spent_veh_h", "Time spent, veh·h")
MAINLINE_TIME = Measure("mainline_time_veh_h", "  on the mainline")
WAITING = Measure("waiting_veh_h", "  waiting at ramps and entrances")
DELAY = Measure("delay_veh_h", "Delay, with waits, veh·h")
CALTRANS_DELAY = Measure("jam_delay_veh_h", "Caltrans's delay below 56 km/h (35 mph), veh·h")
LOST_PRODUCTIVITY = Measure(
    "lost_productivity_lane_km_h", "Caltrans's lost productivity, lane·km·h", 1
)
MEAN_SPEED = Measure("mean_speed_kmh", "Distance over time spent, km/h", 1)
AVAILABILITY = Measure("availability_pct", "Detector availability, %", 1)

TRAVEL_TIME = Measure("travel_time_min", "Mean travel time, min", 1)
SLOW_TRAVEL_TIME = Measure("travel_time_95_min", "95th percentile, min", 1)
PLANNING_INDEX = Measure("planning_index", "Planning index", 2)
BUFFER_INDEX = Measure("buffer_index", "Buffer index", 2)

BREAKDOWNS = Measure("breakdowns", "Breakdowns", 1)
BROKEN_DOWN = Measure("broken_down_min", "Broken down, min")
THROUGHPUT = Measure("throughput_vph", "Throughput in the best hour, veh/h")
DISCHARGE = Measure("discharge_vph", "Throughput while broken down, veh/h")

MEAN_WAIT = Measure("mean_wait_s", "Mean wait, s")
RAMP_WAITING = Measure("ramp_waiting_veh_h", "Waiting, veh·h", 1)
LONGEST_QUEUE = Measure("longest_queue_veh", "Longest queue, vehicles")
OVER_LIMIT = Measure("over_limit_min", "Queue over its limit, min")

OF_ROAD = (
    *(TIME_SPENT, MAINLINE_TIME, WAITING, DELAY, CALTRANS_DELAY, LOST_PRODUCTIVITY),
    *(DISTANCE, MEAN_SPEED, DEMAND, AVAILABILITY),
)
OF_ROUTE = TRAVEL_TIME, SLOW_TRAVEL_TIME, PLANNING_INDEX, BUFFER_INDEX
OF_BOTTLENECK = BREAKDOWNS, BROKEN_DOWN, THROUGHPUT, DISCHARGE
OF_RAMP = MEAN_WAIT, RAMP_WAITING, LONGEST_QUEUE, OVER_LIMIT
UNADJUSTED = DEMAND, AVAILABILITY  # their differences between arms are not adjusted for demand
