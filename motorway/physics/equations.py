"""The traffic models, by the names that files give them."""

from dataclasses import replace

import numpy as np

from motorway.files.network import Equations
from motorway.layout.road import Road
from motorway.physics.ctm import Ctm
from motorway.physics.metanet import Metanet
from motorway.physics.traffic_model import TrafficModel

MODELS: dict[Equations, type[TrafficModel]] = {model.equations: model for model in (Metanet, Ctm)}
# Typical of a motorway: what the cell model starts from, before it is fitted to the road.
USUAL_CELLS = {"capacity_drop": 0.15, "drop_span": 0.35, "merge_weight": 0.5, "slowing": 0.1}


def model_of(road: Road) -> TrafficModel:
    """The traffic model that the network file names."""
    return MODELS[road.network.model.equations](road)


def usual_cells(road: Road) -> TrafficModel:
    """The cell model of a road whose file is meant for METANET, with the same capacities."""
    usual = {name: np.full(road.segment_count, value) for name, value in USUAL_CELLS.items()}
    return Ctm(road.with_parameters(replace(road.parameters, **usual)))
