"""How much a network needs the plan that it asks for."""

from datetime import timedelta

import numpy as np

from motorway.physics.traffic_model import NO_LIMIT_VPH
from motorway.units import Mask
from optimizer.amoc import PlanRequest

QUIET_LOAD = 0.5  # of the critical density
LONG_QUEUE_VEH = 20.0
OUTDATED = timedelta(minutes=20)


def need(request: PlanRequest, last: PlanRequest | None) -> float:
    """From 0 for a quiet road to 1 for a full one without a fitting plan.

    `last` is what the plan in force was solved for.
    """
    load = (request.state.density / request.parameters.critical_density_veh_km_lane).max()
    crowding = max(
        (load - QUIET_LOAD) / (1 - QUIET_LOAD), request.state.queue_veh.max() / LONG_QUEUE_VEH
    )
    if last is None or (_is_blocked(request) != _is_blocked(last)).any():
        staleness = 1.0
    else:
        staleness = min(abs(request.forecast.start - last.forecast.start) / OUTDATED, 1)
    return float(np.nan_to_num(np.clip(crowding, 0, 1))) * (1 + staleness) / 2


def _is_blocked(request: PlanRequest) -> Mask:
    """Per segment, by an incident."""
    return np.atleast_2d(request.forecast.disturbance.flow_limit_vph)[0] < NO_LIMIT_VPH
