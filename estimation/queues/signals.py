"""What a signal passes at each rate, as far as that has been learnt."""

import numpy as np

from estimation.queues.belief import Belief
from estimation.queues.unknowns import BAND_SHARES, SIGNAL_KNOTS_LANE_VPH, proven, times
from motorway.units import Array

BELIEVABLE_SHARES = (0.05, 1.5)  # of a further vehicle per hour, what a signal passes
WIDTHS_VPH = np.diff(SIGNAL_KNOTS_LANE_VPH)


def allowed_by(rate_vph: Array, lanes: Array, hours: float) -> Array:
    """The vehicles that may pass, as a sum of the unknowns."""
    reached_vph = np.minimum(rate_vph[:, None], times(lanes, SIGNAL_KNOTS_LANE_VPH))
    return hours * np.diff(reached_vph) @ BAND_SHARES


def passed_lane_vph(belief: Belief) -> Array:
    """At each knot. It is the rate itself, until that is proven wrong."""
    at_knots = (
        np.cumsum(WIDTHS_VPH[:, None] * BAND_SHARES, axis=0) / SIGNAL_KNOTS_LANE_VPH[1:, None]
    )
    is_proven = np.any([proven(belief, it) != 1 for it in at_knots], axis=0)
    shares = np.where(is_proven[:, None], belief.mean @ BAND_SHARES.T, 1)
    return np.pad(np.cumsum(WIDTHS_VPH * shares.clip(*BELIEVABLE_SHARES), axis=1), [(0, 0), (1, 0)])
