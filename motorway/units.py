"""Inside the code everything is in km, h, veh/h and veh/km/lane."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

SECONDS_PER_HOUR = 3600.0
PERIOD_S = 60.0  # forecasts and plans hold one value per period
# The share of its best five-minute flow that a bottleneck can sustain. Such peaks are partly
# chance, and often end in a breakdown.
LASTING_SHARE = 0.96
KMH_PER_M_S = 3.6
KM_PER_MILE = 1.609344
METRES_PER_FOOT = 0.3048
QUEUED_VEHICLE_M = 7.6  # the length of a ramp's lane behind each vehicle of its queue limit

# Metric key suffix -> its US spelling, and the factor that makes a US value metric.
US_SPELLINGS = {
    "_veh_km_lane": ("_veh_mi_lane", 1 / KM_PER_MILE),
    "_km2_h": ("_mi2_h", KM_PER_MILE**2),
    "_kmh": ("_mph", KM_PER_MILE),
    "_km": ("_mi", KM_PER_MILE),
    "_m": ("_ft", METRES_PER_FOOT),
}


def occupancy_pct_per_density(effective_length_m: Array) -> Array:
    """The occupancy that 1 veh/km/lane causes: each vehicle covers the loop for this length."""
    return effective_length_m / 1000 * 100
