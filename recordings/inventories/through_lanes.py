"""Tells the lanes that carry traffic along a road from those that only serve a ramp."""

from collections.abc import Collection
from dataclasses import replace
from itertools import groupby

from recordings.inventories.corridor import Notes, Span

LONGEST_RAMP_LANE_KM = 0.6
NEAR_KM = 0.06  # a map may start a lane a little before or after its ramp's node


def without_ramp_lanes(
    spans: list[Span], entries_km: Collection[float], exits_km: Collection[float], notes: Notes
) -> list[Span]:
    """A short extra lane adds no capacity, unless it runs from an entry to an exit."""
    for lanes in range(max(it.lanes for it in spans), min(it.lanes for it in spans), -1):
        runs, spans = _runs(spans, lanes), []
        for run in runs:
            from_km, to_km = run[0].from_km, run[-1].to_km
            from_entry = any(abs(it - from_km) <= NEAR_KM for it in entries_km)
            to_exit = any(abs(it - to_km) <= NEAR_KM for it in exits_km)
            is_cut_off = run is runs[0] or run is runs[-1]  # so that its length is unknown
            is_ramp_lane = from_entry != to_exit or not (from_entry or is_cut_off)
            if run[0].lanes >= lanes and is_ramp_lane and to_km - from_km <= LONGEST_RAMP_LANE_KM:
                notes.add(
                    f"Extra lanes of up to {1000 * LONGEST_RAMP_LANE_KM:.0f} m, as for speeding up "
                    "and slowing down, are not counted, unless they join an entry to an exit",
                    f"km {from_km:.1f}",
                )
                run = [replace(it, lanes=it.lanes - 1) for it in run]
            spans += run
    return spans


def _runs(spans: list[Span], lanes: int) -> list[list[Span]]:
    """By turns, those with so many lanes and those with fewer."""
    return [list(run) for _, run in groupby(spans, lambda it: it.lanes >= lanes)]
