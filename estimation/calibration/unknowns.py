"""The parameters that calibration fits, each in units of how far it is expected to stray."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from motorway.layout.detectors import Detectors
from motorway.layout.road import Parameters
from motorway.layout.stability import longest_stable_step_s
from motorway.physics.metanet import Metanet
from motorway.units import Array

# Standard deviations of the logarithm: for the whole road, and for one link around that.
WHOLE_ROAD = {
    "free_speed_kmh": 0.15,
    "critical_density_veh_km_lane": 0.2,
    "exponent": 0.15,
    "tau_s": 0.2,
    "nu_km2_h": 0.2,
    "kappa_veh_km_lane": 0.05,  # the data can hardly tell it from nu
    "delta": 0.5,
}
ONE_LINK = {"free_speed_kmh": 0.05, "critical_density_veh_km_lane": 0.1}
# A link keeps the whole road's values unless the data pull this hard. Once it has left them the
# pull fades, so that noise is silenced and a real difference is not shrunk.
LINK_PULL, LINK_PULL_WIDTH, LINK_PULL_REACH = 10.0, 0.05, 0.8
SPEED_BIAS = 0.005
CRITICAL = "critical_density_veh_km_lane"


class Unknowns:
    """First those of the whole road, then those of each link, then each station's speed bias.

    Jams depend on capacity far more than on anything else. So for the whole road, the critical
    density makes up for a change of free speed or exponent, and only its own unknown moves the
    capacity. Likewise nu follows tau, and only its own unknown moves nu / tau: the speed of waves.
    """

    def __init__(self, model: Metanet, detectors: Detectors) -> None:
        self._model, road = model, model.road
        self._stated = model.parameters.join(road.parameters)
        rows = sparse.eye_array(model.parameters.size, format="csc")
        alone = {name: rows[:, part] for name, part in model.parameters.slices.items()}
        moved = dict(alone)
        critical = moved[CRITICAL]
        moved["free_speed_kmh"] = alone["free_speed_kmh"] - critical
        moved["exponent"] = alone["exponent"] - critical / road.network.model.exponent
        moved["tau_s"] = alone["tau_s"] + alone["nu_km2_h"]
        by_link = sparse.csc_array(np.eye(len(road.motorway_links))[road.link_of_segment])
        whole = sparse.csc_array(np.ones((road.segment_count, 1)))
        # From the unknowns to the logarithm of each segment's parameters.
        self._spread = sparse.hstack(
            [
                scatter * columns[name] @ places
                for scatters, columns, places in (
                    (WHOLE_ROAD, moved, whole),
                    (ONE_LINK, alone, by_link),
                )
                for name, scatter in scatters.items()
            ]
        ).tocsr()
        self._physical = self._spread.shape[1]
        self.size = self._physical + len(detectors.mainline.place)
        # Faster waves than the step can carry would fit the model to its own numerical noise.
        limit_s = min(
            longest_stable_step_s(road.network.physics_of(link), road.length_km[segments[0]])
            for link, segments in zip(road.motorway_links, road.segments_of.values(), strict=True)
        )
        self.highest = np.full(self.size, np.inf)
        headroom = 2 * np.log(limit_s / road.step_s)
        self.highest[list(WHOLE_ROAD).index("nu_km2_h")] = headroom / WHOLE_ROAD["nu_km2_h"]

    def parameters(self, values: Array) -> Array:
        return self._stated * np.exp(self._spread @ values[: self._physical])

    def named(self, values: Array) -> Parameters[Array]:
        return self._model.parameters.split(Parameters, self.parameters(values))

    def whole_road_factors(self, values: Array) -> dict[str, float]:
        logarithms = self._spread[:, : len(WHOLE_ROAD)] @ values[: len(WHOLE_ROAD)]
        first = {name: part.start for name, part in self._model.parameters.slices.items()}
        return {name: float(np.exp(logarithms[first[name]])) for name in WHOLE_ROAD}

    def speed_factors(self, values: Array) -> Array:
        return np.exp(SPEED_BIAS * values[self._physical :])

    def scaled(self, values: Array, factor: float) -> Array:
        """With the whole road's capacity times a factor."""
        moved = values.copy()
        moved[list(WHOLE_ROAD).index(CRITICAL)] += np.log(factor) / WHOLE_ROAD[CRITICAL]
        return moved

    def narrowed(self, values: Array, flows_vph: Mapping[int, float], factor: float) -> Array:
        """With the capacity of each given segment's link at its flow times a factor."""
        road, moved = self._model.road, values.copy()
        capacity_vph = road.capacity_vph(self.named(values))
        first = len(WHOLE_ROAD) + list(ONE_LINK).index(CRITICAL) * len(road.motorway_links)
        for segment, flow_vph in flows_vph.items():
            change = np.log(factor * flow_vph / capacity_vph[segment]) / ONE_LINK[CRITICAL]
            moved[first + road.link_of_segment[segment]] += change
        return moved

    def link_prior(self, values: Array) -> tuple[float, Array]:
        is_link = (np.arange(self.size) >= len(WHOLE_ROAD)) & (
            np.arange(self.size) < self._physical
        )
        size = np.hypot(values, LINK_PULL_WIDTH)
        cost = LINK_PULL * LINK_PULL_REACH * np.log1p(size[is_link] / LINK_PULL_REACH).sum()
        return float(cost), LINK_PULL * is_link * values / size / (1 + size / LINK_PULL_REACH)

    def gradient(self, values: Array, by_parameters: Array, by_log_speed_factors: Array) -> Array:
        physical = self._spread.T @ (by_parameters * self.parameters(values))
        return np.concatenate([physical, SPEED_BIAS * by_log_speed_factors])
