"""Where jams have their heads: at a slow station, with the next one clearly faster."""

from dataclasses import dataclass

import numpy as np

from estimation.incidents.discharge import FASTER_KMH, SLOW_KMH
from motorway.layout.detectors import Detectors
from motorway.units import Array, Mask

LEAST_BOTTLENECK_MIN = 20.0


@dataclass(frozen=True)
class Bottleneck:
    after: str  # the last slow station
    before: str
    measured_min: float
    simulated_min: float


def is_head(speed_kmh: Array) -> Mask:
    """The columns are in the direction of travel. The result has one for each but the last."""
    return (speed_kmh[:, :-1] < SLOW_KMH) & (np.diff(speed_kmh) > FASTER_KMH)


def bottlenecks(
    detectors: Detectors, measured_kmh: Array, simulated_kmh: Array, interval_s: float
) -> list[Bottleneck]:
    order = [n for n in np.argsort(detectors.station_km) if np.isfinite(measured_kmh[:, n]).any()]
    minutes = [
        is_head(it).sum(axis=0) * interval_s / 60
        for it in (measured_kmh[:, order], simulated_kmh[:, order])
    ]
    names = [detectors.mainline_ids[n] for n in order]
    found = map(Bottleneck, names, names[1:], *(it.tolist() for it in minutes))
    return [it for it in found if max(it.measured_min, it.simulated_min) >= LEAST_BOTTLENECK_MIN]
