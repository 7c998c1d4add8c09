"""The parameters that calibration fits, each in units of how far it is expected to stray."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from motorway.files.network import Equations, Link, highest_allowed
from motorway.layout.detectors import Detectors
from motorway.layout.road import Parameters
from motorway.layout.stability import longest_stable_step_s
from motorway.physics.traffic_model import TrafficModel
from motorway.units import Array, Mask

CRITICAL = "critical_density_veh_km_lane"


@dataclass(frozen=True)
class Scatters:
    """Standard deviations of the logarithm: for the whole road, and for one link around that."""

    whole_road: dict[str, float]
    one_link: dict[str, float]


SCATTERS: dict[Equations, Scatters] = {
    "metanet": Scatters(
        {
            "free_speed_kmh": 0.15,
            CRITICAL: 0.2,
            "exponent": 0.15,
            "tau_s": 0.2,
            "nu_km2_h": 0.2,
            "kappa_veh_km_lane": 0.05,  # the data can hardly tell it from nu
            "delta": 0.5,
        },
        {"free_speed_kmh": 0.05, CRITICAL: 0.1},
    ),
    "ctm": Scatters(
        {
            "free_speed_kmh": 0.1,
            CRITICAL: 0.1,
            "exponent": 0.25,
            "jam_density_veh_km_lane": 0.2,
            "capacity_drop": 0.6,
            "drop_span": 0.6,
            "merge_weight": 0.8,
            "slowing": 0.8,
        },
        {
            "free_speed_kmh": 0.05,
            CRITICAL: 0.06,
            "jam_density_veh_km_lane": 0.12,
            "capacity_drop": 0.3,
        },
    ),
}
# Away from merges and lane drops a link has less reason to differ. So a jam that stands before a
# merge is put down to that merge, unless the data say otherwise.
PLAIN_LINK_SCATTER = 0.5
# A link keeps the whole road's values unless the data pull this hard. Once it has left them the
# pull fades, so that noise is silenced and a real difference is not shrunk.
LINK_PULL, LINK_PULL_WIDTH, LINK_PULL_REACH = 10.0, 0.05, 0.8
SHORTFALL = 0.003  # the standard deviation of a capacity below a flow that was carried
SPEED_BIAS = 0.005


class Unknowns:
    """First those of the whole road, then those of each link, then each station's speed bias.

    Jams depend on capacity far more than on anything else. So for the whole road, the critical
    density makes up for a change of free speed or exponent, and only its own unknown moves the
    capacity. Likewise nu follows tau, and only its own unknown moves nu / tau: the speed of waves.
    """

    def __init__(self, model: TrafficModel, detectors: Detectors, carried_vph: Array) -> None:
        """`carried_vph` is the flow that each segment is known to have carried, or 0."""
        self._carried_vph = carried_vph
        self._model, road = model, model.road
        self._stated = model.parameters.join(road.parameters)
        scatters = SCATTERS[road.network.model.equations]
        self._whole_road, self.whole_road_size = scatters.whole_road, len(scatters.whole_road)
        rows = sparse.eye_array(model.parameters.size, format="csc")
        alone = {name: rows[:, part] for name, part in model.parameters.slices.items()}
        moved = dict(alone)
        moved["free_speed_kmh"] = alone["free_speed_kmh"] - alone[CRITICAL]
        moved["exponent"] = alone["exponent"] - alone[CRITICAL] / road.network.model.exponent
        moved["tau_s"] = alone["tau_s"] + alone["nu_km2_h"]
        whole, by_link = np.ones((road.segment_count, 1)), _link_columns(model)
        is_cells = road.network.model.equations == "ctm"
        columns = [it * moved[name] @ whole for name, it in scatters.whole_road.items()]
        for name, scatter in scatters.one_link.items():
            is_alike = is_cells and name in (CRITICAL, "capacity_drop")
            own = scatter * np.where(is_alike & ~_is_bottleneck(model), PLAIN_LINK_SCATTER, 1)
            columns.append((moved if is_cells else alone)[name] @ (own * by_link))
        # From the unknowns to the logarithm of each segment's parameters.
        self._spread = sparse.hstack(list(map(sparse.csc_array, columns))).tocsr()
        self._physical = self._spread.shape[1]
        self.size = self._physical + len(detectors.mainline.place)
        self._ceiling = model.parameters.join(Parameters(*map(highest_allowed, alone)))
        self.highest = np.full(self.size, np.inf)
        for n, (name, scatter) in enumerate(scatters.whole_road.items()):
            self.highest[n] = _headroom(model, name) / scatter

    def parameters(self, values: Array) -> Array:
        found = self._stated * np.exp(self._spread @ values[: self._physical])
        return np.minimum(found, self._ceiling)

    def named(self, values: Array) -> Parameters[Array]:
        return self._model.parameters.split(Parameters, self.parameters(values))

    def whole_road_factors(self, values: Array) -> dict[str, float]:
        logarithms = self._spread[:, : self.whole_road_size] @ values[: self.whole_road_size]
        first = {name: part.start for name, part in self._model.parameters.slices.items()}
        return {name: float(np.exp(logarithms[first[name]])) for name in self._whole_road}

    def speed_factors(self, values: Array) -> Array:
        return np.exp(SPEED_BIAS * values[self._physical :])

    def with_capacity(self, values: Array, factor: float) -> Array:
        """With the whole road's capacity times a factor."""
        moved = values.copy()
        moved[list(self._whole_road).index(CRITICAL)] += np.log(factor) / self._whole_road[CRITICAL]
        return moved

    def prior_gradient(self, values: Array) -> Array:
        is_link = np.zeros(self.size, dtype=bool)
        is_link[self.whole_road_size : self._physical] = True
        size = np.hypot(values, LINK_PULL_WIDTH)
        pull = LINK_PULL * is_link * values / size / (1 + size / LINK_PULL_REACH)
        return values + pull + self._shortfall_gradient(values)

    def _shortfall_gradient(self, values: Array) -> Array:
        """No capacity may stay below a flow that was carried.

        Without control a merge breaks down early, so its jams alone say little of what it can bear.
        """
        found, slices = self.named(values), self._model.parameters.slices
        shortfall = np.log(np.maximum(self._carried_vph / self._model.road.capacity_vph(found), 1))
        by_logarithms, slope = np.zeros(self._model.parameters.size), -shortfall / SHORTFALL**2
        by_logarithms[slices[CRITICAL]] = by_logarithms[slices["free_speed_kmh"]] = slope
        by_logarithms[slices["exponent"]] = slope / found.exponent
        return np.pad(self._spread.T @ by_logarithms, (0, self.size - self._physical))

    def gradient(self, values: Array, by_parameters: Array, by_log_speed_factors: Array) -> Array:
        found = self.parameters(values)
        physical = self._spread.T @ (by_parameters * found * (found < self._ceiling))
        return np.concatenate([physical, SPEED_BIAS * by_log_speed_factors])


def _link_columns(model: TrafficModel) -> Array:
    return np.eye(len(model.road.motorway_links))[model.road.link_of_segment]


def _is_bottleneck(model: TrafficModel) -> Mask:
    """Per link, whether it starts where traffic merges or the lanes change."""
    road, nodes = model.road, {it.node for it in model.road.network.origins}

    def starts_one(link: Link) -> bool:
        lanes_in = [it.lanes for it in road.links_to[link.from_node]]
        return bool(lanes_in) and (link.from_node in nodes or lanes_in != [link.lanes])

    return np.array(list(map(starts_one, road.motorway_links)))


def _headroom(model: TrafficModel, name: str) -> float:
    """How far the logarithm of the whole road's value may rise."""
    road = model.road
    if name != "nu_km2_h":
        return math.log(highest_allowed(name) / max(getattr(road.network.model, name), 1e-9))
    # Faster waves than the step can carry would fit the model to its own numerical noise.
    limit_s = min(
        longest_stable_step_s(road.network.physics_of(link), road.length_km[segments[0]])
        for link, segments in zip(road.motorway_links, road.segments_of.values(), strict=True)
    )
    return 2 * math.log(limit_s / road.step_s)
