"""Which ramps the detectors still watch. Where none does, an estimate is only the model's guess."""

import numpy as np

from estimation.health.value_checks import Measurements
from motorway.layout.detectors import Detectors, distances_km
from motorway.layout.road import Road
from motorway.plumbing.stored_state import Stateful, stored
from motorway.units import Mask

BLIND_AFTER_S = 180.0  # as long as IRIS's field controllers wait for their centre
REACH_KM = 5.0  # on a sparsely equipped road, the two nearest stations count from farther


class Coverage(Stateful):
    remembered = stored(seen_at_s="_seen_at_s")

    def __init__(self, road: Road, detectors: Detectors) -> None:
        origins, stations = len(road.origin_ids), detectors.mainline.detector
        self._watches = np.ones((origins, len(detectors.ids)), dtype=bool)
        if len(stations):
            km = distances_km(road)
            second_nearest_km = np.sort(km, axis=1)[:, :2].max(axis=1, keepdims=True)
            self._watches[:] = False
            self._watches[:, stations] = km <= np.maximum(second_nearest_km, REACH_KM)
        self._seen_at_s = np.full(origins, -np.inf)

    def observe(self, usable: Measurements, patience_s: float = 0) -> Mask:
        """Returns which origins are blind. Detectors that report seldom need `patience_s`."""
        reports = np.isfinite([usable.flow_vph, usable.speed_kmh, usable.occupancy_pct]).any(axis=0)
        now_s = usable.time.timestamp()
        self._seen_at_s[(self._watches & reports).any(axis=1)] = now_s
        return np.abs(now_s - self._seen_at_s) >= BLIND_AFTER_S + patience_s
