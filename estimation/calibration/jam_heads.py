"""Finds the links on which recorded jams had their heads, and what those links then carried."""

import numpy as np

from estimation.calibration.windows import Window
from motorway.layout.chain import Chain
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road

JAM_KMH = 50.0
FASTER_KMH = 20.0  # at the next station, so that the jam ends between the two
NEXT_STATION_KM = 2.0
LEAST_SHARE = 0.25  # of the time for which the most frequent head stood


def discharge_vph(road: Road, detectors: Detectors, windows: list[Window]) -> dict[int, float]:
    """By segment, the median flow at the head of a jam. Each link has at most one."""
    speed_kmh = np.vstack([it.speed_kmh for it in windows])
    flow_vph = np.vstack([it.flow_vph for it in windows])
    chain, segments = Chain(road), detectors.mainline.place.tolist()
    working = np.flatnonzero(np.isfinite(speed_kmh).any(axis=0))
    station_on = {segments[n]: n for n in working}
    flows_vph = {}
    for segment, station in station_on.items():
        onward = (it for it in chain.downstream(segment, NEXT_STATION_KM) if it in station_on)
        if (after := next(onward, None)) is not None:
            own_kmh, next_kmh = speed_kmh[:, station], speed_kmh[:, station_on[after]]
            is_head = (own_kmh < JAM_KMH) & (next_kmh > np.maximum(own_kmh + FASTER_KMH, JAM_KMH))
            flows_vph[segment] = flow_vph[is_head & (flow_vph[:, station] > 0), station]
    least = max(1, LEAST_SHARE * max(map(len, flows_vph.values()), default=0))
    heads = sorted(
        (it for it in flows_vph if len(flows_vph[it]) >= least), key=lambda it: len(flows_vph[it])
    )
    by_link = {road.link_of_segment[it]: it for it in heads}
    return {it: float(np.median(flows_vph[it])) for it in by_link.values()}
