"""The last hour's estimated speeds, for the console's map."""

from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from motorway.exchange import Estimate
from motorway.units import PERIOD_S

SPAN = timedelta(hours=1)

SpeedLog = list[tuple[datetime, NDArray[np.uint8]]]


def logged(log: SpeedLog, estimate: Estimate) -> SpeedLog:
    """The latest estimate is always there. Before it, about one a minute is."""
    speed_kmh = estimate.interval.flows.speed_kmh.mean(axis=0).round().clip(0, 255).astype(np.uint8)
    kept = [
        (time, row)
        for time, row in log
        if estimate.time - SPAN <= time < estimate.time and len(row) == len(speed_kmh)
    ]
    if len(kept) > 1 and (kept[-1][0] - kept[-2][0]).total_seconds() < 0.9 * PERIOD_S:
        kept.pop()
    return [*kept, (estimate.time, speed_kmh)]
