"""The least and the most that each of the filter's states can physically be."""

import numpy as np

from estimation.filter.dynamics import Dynamics, FilterState
from motorway.units import Array
from motorway.vectors import State

FREE_SPEED_FACTORS = (0.5, 1.2)  # higher would make the step unstable
CRITICAL_DENSITY_FACTORS = (0.4, 1.4)
JAM_DENSITY_FACTORS = (0.6, 1.6)
LARGEST_EXTRA_DROP = 0.1  # more, and one faulty station could make a jam that feeds itself
TOP_SPEED_FACTOR = 1.4  # on the stated free speed
TOP_DEMAND_FACTOR = 2.0  # on an origin's capacity


def physical_bounds(dynamics: Dynamics) -> tuple[Array, Array]:
    road, traffic = dynamics.model.road, dynamics.model.state.join
    stated, jam, drop = road.parameters, road.parameters.jam_density_veh_km_lane, np.empty(0)
    if dynamics.has_cells:
        jam, drop = JAM_DENSITY_FACTORS[1] * jam, stated.capacity_drop
    least, most = zip(
        (
            traffic(State(0, stated.min_speed_kmh, 0, 0, 0)),
            traffic(State(jam, TOP_SPEED_FACTOR * stated.free_speed_kmh, *[np.inf] * 3)),
        ),
        (0, TOP_DEMAND_FACTOR * road.origin_capacity_vph),
        (0, 1),
        FREE_SPEED_FACTORS,
        CRITICAL_DENSITY_FACTORS,
        JAM_DENSITY_FACTORS,
        (-drop, LARGEST_EXTRA_DROP),
        strict=True,
    )
    return dynamics.state.join(FilterState(*least)), dynamics.state.join(FilterState(*most))
