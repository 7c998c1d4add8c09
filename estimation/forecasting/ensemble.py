"""When a real road breaks down is chance. So the cell model forecasts the mean over capacities."""

from motorway.layout.road import Parameters
from motorway.physics.simulator import Simulator, Trajectory
from motorway.units import Array

CAPACITY_FACTORS = (0.89, 0.96, 1.02, 1.07, 1.14)  # from a bad day to a good one


def mean_run(
    simulator: Simulator,
    state: Array,
    rate_vph: Array,
    disturbance: Array,
    parameters: Parameters[Array],
    step_s: float,
) -> Trajectory:
    factors = CAPACITY_FACTORS if simulator.model.equations == "ctm" else (1.0,)
    days = (parameters.scaled(critical_density_veh_km_lane=it) for it in factors)
    return Trajectory.mean([simulator.run(state, rate_vph, disturbance, it, step_s) for it in days])
