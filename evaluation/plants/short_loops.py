"""What short loops would read on the ramps of a macroscopic plant, whose queues have no length.

A ramp holds its queue limit, and the rest wait on the street. A loop under the queue counts those
who move up. It reads a high occupancy only if a standing vehicle happens to be on it.
"""

import numpy as np

from motorway.layout.detectors import Sites
from motorway.layout.road import Road
from motorway.physics.simulator import Trajectory
from motorway.units import QUEUED_VEHICLE_M, SECONDS_PER_HOUR, Array

CAR_M = 5.0
DRIVING_M_S, CREEPING_M_S = 15.0, 3.0
STANDING_PCT = 70.0


def loop_readings(
    road: Road, run: Trajectory, sites: Sites, ramp_share: float, shift_m: float
) -> tuple[Array, Array]:
    """Flows and occupancies, `shift_m` nearer to the signal than `ramp_share` of the way back."""
    lanes = np.array([it.lanes for it in road.network.origins])[sites.place]
    ahead_veh = ramp_share * road.max_queue_veh[sites.place] - shift_m / QUEUED_VEHICLE_M * lanes
    before, after = (it.queue_veh[:, sites.place] for it in (run.during, run.after))
    moved_up_veh = np.minimum(after, ahead_veh) - np.minimum(before, ahead_veh)
    flow_vph = run.flows.origin_flow_vph[:, sites.place] + moved_up_veh * (
        SECONDS_PER_HOUR / run.step_s
    )
    is_covered = before > ahead_veh
    on_s = CAR_M / np.where(is_covered, CREEPING_M_S, DRIVING_M_S)
    occupancy_pct = 100 * on_s * flow_vph / lanes / SECONDS_PER_HOUR
    is_under_car = shift_m % QUEUED_VEHICLE_M < CAR_M
    occupancy_pct = np.maximum(occupancy_pct, STANDING_PCT * (is_covered & is_under_car))
    return flow_vph.mean(axis=0), occupancy_pct.mean(axis=0)
