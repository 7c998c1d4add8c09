"""What a signal passes at each rate, as far as that has been learnt."""

import casadi as ca
import numpy as np
from casadi import SX

from estimation.queues.belief import Belief, clipped
from estimation.queues.unknowns import BAND_SHARES, SIGNAL_KNOTS_LANE_VPH, proven

BELIEVABLE_SHARES = (0.05, 1.5)  # of a further vehicle per hour, what a signal passes


def allowed_by(rate_vph: SX, lanes: SX, hours: SX) -> SX:
    """The vehicles that may pass, as a sum of the unknowns."""
    reached_vph = ca.fmin(rate_vph, lanes * SIGNAL_KNOTS_LANE_VPH)
    return hours * BAND_SHARES @ ca.diff(reached_vph)


def passed_lane_vph(belief: Belief) -> SX:
    """At each knot. It is the rate itself, until that is proven wrong."""
    at_knots = (allowed_by(it, 1, 1) / it for it in SIGNAL_KNOTS_LANE_VPH[1:])
    is_proven = sum(proven(belief, it) != 1 for it in at_knots)
    shares = ca.if_else(is_proven, clipped(BAND_SHARES.T @ belief.mean, *BELIEVABLE_SHARES), 1)
    return ca.vertcat(0, ca.cumsum(shares * np.diff(SIGNAL_KNOTS_LANE_VPH)))
