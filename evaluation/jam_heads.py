"""Where jams have their heads: at a slow station, with the next one clearly faster."""

from dataclasses import dataclass

import numpy as np

from motorway.jams import is_jam_head
from motorway.layout.detectors import Detectors
from motorway.units import Array

LEAST_BOTTLENECK_MIN = 20.0


@dataclass(frozen=True)
class Bottleneck:
    after: str  # the last slow station
    before: str
    measured_min: float
    simulated_min: float


def bottlenecks(
    detectors: Detectors, measured_kmh: Array, simulated_kmh: Array, interval_s: float
) -> list[Bottleneck]:
    order = [n for n in np.argsort(detectors.station_km) if np.isfinite(measured_kmh[:, n]).any()]
    jam_kmh = detectors.jam_speed_kmh[detectors.mainline.detector[order[:-1]]]
    minutes = [
        is_jam_head(kmh[:, :-1], kmh[:, 1:], jam_kmh).sum(axis=0) * interval_s / 60
        for kmh in (measured_kmh[:, order], simulated_kmh[:, order])
    ]
    names = [detectors.mainline_ids[n] for n in order]
    found = map(Bottleneck, names, names[1:], *(it.tolist() for it in minutes))
    return [it for it in found if max(it.measured_min, it.simulated_min) >= LEAST_BOTTLENECK_MIN]
