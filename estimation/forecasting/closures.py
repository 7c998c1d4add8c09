"""Notices that an entrance is closed: its sound loops count none of the usual vehicles."""

import numpy as np

from estimation.health.value_checks import Measurements
from motorway.layout.detectors import Detectors
from motorway.missing import known_or
from motorway.plumbing.stored_state import Stateful, stored
from motorway.units import SECONDS_PER_HOUR, Array, Mask

MISSED_VEH = 40.0  # more than a red light before the ramp would hold back


class Closures(Stateful):
    remembered = stored(missed_veh="_missed_veh", is_closed="is_closed")

    def __init__(self, detectors: Detectors, origins: int) -> None:
        self._detectors = detectors
        self._missed_veh = np.zeros(origins)
        self.is_closed: Mask = np.zeros(origins, dtype=bool)

    def observe(self, measured: Measurements, usual_vph: Array, is_ordered: Mask) -> None:
        """A loop on which traffic stands counts nobody either, but is covered."""
        flow_vph, occupancy_pct = (
            np.fmax.reduce(self._detectors.by_role(values))
            for values in (measured.flow_vph, measured.occupancy_pct)
        )
        missed_veh = known_or(usual_vph) * measured.interval_s / SECONDS_PER_HOUR
        is_empty = (flow_vph == 0) & ~(occupancy_pct > 0)
        self._missed_veh = np.where(is_empty, self._missed_veh + missed_veh, 0)
        self.is_closed = is_ordered | (self._missed_veh >= MISSED_VEH)
