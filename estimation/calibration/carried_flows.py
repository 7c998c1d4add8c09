"""The flow that each station has shown that it can carry."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimation.calibration.observations import Observations
from motorway.layout.detectors import Detectors, mean_by_place
from motorway.layout.road import Road
from motorway.units import LASTING_SHARE, Array

MEAN_S = 300.0


def carried_vph(seen: Observations, road: Road, detectors: Detectors) -> Array:
    """Per segment, from the median of the days' best flows. 0 where there is no station."""
    rows, zone = max(1, round(MEAN_S / seen.period_s)), road.network.zone
    means_vph = sliding_window_view(seen.flow_vph, rows, axis=0).mean(axis=2)
    dates = np.array([seen.time_of(it).astimezone(zone).date() for it in range(len(means_vph))])
    best_vph = [np.nan_to_num(means_vph[dates == it]).max(axis=0) for it in np.unique(dates)]
    by_segment = mean_by_place(detectors.mainline, np.median(best_vph, axis=0), road.segment_count)
    return LASTING_SHARE * np.nan_to_num(by_segment)
