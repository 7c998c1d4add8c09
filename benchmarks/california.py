"""California algorithm 8, as a baseline for the detection of incidents.

It tests one-minute occupancies at each pair of stations. Its thresholds are not tuned here.
"""

import numpy as np

from motorway.layout.gaps import Gaps, at
from motorway.units import Array

DIFFERENCE_PCT, RELATIVE_DIFFERENCE, DOWNSTREAM_FALL = 8.0, 0.5, 0.3
WAVE_PCT, WAVE_RISE, WAVE_MIN = 30.0, 0.4, 5  # a compression wave blocks alarms for so long


def alarms(occupancy_pct: Array, gaps: Gaps) -> list[tuple[int, int]]:
    """From a row per minute and a column per station: each alarm's minutes so far, and its gap."""
    ahead_pct, found = at(occupancy_pct, gaps.after), []
    is_tentative, is_standing = np.zeros((2, occupancy_pct.shape[1]), dtype=bool)
    blocked_min = np.zeros(occupancy_pct.shape[1])
    for minute in range(2, len(occupancy_pct)):
        own, ahead, before = occupancy_pct[minute], ahead_pct[minute], ahead_pct[minute - 2]
        persists = own - ahead >= RELATIVE_DIFFERENCE * np.maximum(own, 1)
        fall = (before - ahead) / np.maximum(before, 1)
        is_wave = (ahead >= WAVE_PCT) & (fall < -WAVE_RISE)
        blocked_min = np.where(is_wave, WAVE_MIN, blocked_min - 1)
        found += [(minute + 1, it) for it in np.flatnonzero(is_tentative & persists).tolist()]
        is_standing = (is_standing | is_tentative) & persists
        is_tentative = persists & (own - ahead >= DIFFERENCE_PCT) & (fall >= DOWNSTREAM_FALL)
        is_tentative &= ~is_standing & (blocked_min <= 0)
    return found
