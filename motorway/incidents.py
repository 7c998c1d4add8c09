"""Incidents, as limits on the flow out of a segment."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from motorway.metanet import NO_LIMIT_VPH
from motorway.road import Parameters, Road
from motorway.units import Array


@dataclass(frozen=True)
class Incident:
    segment: int
    severity: float  # the share of capacity lost: 1 closes the road


def flow_limits_vph(
    road: Road, parameters: Parameters[Array], incidents: Iterable[Incident]
) -> Array:
    """Margonis 3.11. Of two incidents in one segment, the worse counts."""
    limits = np.full(road.segment_count, NO_LIMIT_VPH)
    capacity_vph = road.capacity_vph(parameters)
    for incident in incidents:
        left_vph = (1 - incident.severity) * capacity_vph[incident.segment]
        limits[incident.segment] = min(limits[incident.segment], left_vph)
    return limits
