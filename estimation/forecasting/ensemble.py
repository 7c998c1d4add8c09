"""When a real road breaks down is chance. So the cell model forecasts the mean over capacities."""

from motorway.layout.road import Parameters
from motorway.physics.simulator import Simulator, Trajectory
from motorway.units import Array

DAYS = (-1.2, -0.45, 0.2, 0.8, 1.55)  # from a bad one to a good one, in standard deviations


def mean_run(
    simulator: Simulator,
    state: Array,
    rate_vph: Array,
    disturbance: Array,
    parameters: Parameters[Array],
    step_s: float,
    scatter: float,
) -> Trajectory:
    factors = [1 + scatter * it for it in DAYS] if simulator.model.equations == "ctm" else [1.0]
    days = (parameters.scaled(critical_density_veh_km_lane=it) for it in factors)
    return Trajectory.mean([simulator.run(state, rate_vph, disturbance, it, step_s) for it in days])
