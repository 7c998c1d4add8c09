"""Chooses a signal for each imported meter, since no source says how its own are timed."""

from motorway.files.meters import USUAL_RED_S, Meter, Signal
from recordings.inventories.corridor import Notes, OnRamp

LONGEST_RED_S = 15.0
MOST_PER_GREEN, MOST_LANES = 3, 4
ASSUMED_DEMAND_VPH = 1000.0  # a busy ramp's
HEADROOM = 1.2  # so that a queue can drain while the demand lasts


def signalled_meter(ramp: OnRamp, capacity_vph: float, notes: Notes) -> Meter:
    """Its meter, with the fewest vehicles per green that serve the ramp's demand."""
    assert ramp.meter
    basis = "the model's demand" if ramp.peak_demand_vph else f"{ASSUMED_DEMAND_VPH:g} veh/h"
    notes.add(
        f"Signals show {USUAL_RED_S:g} to {LONGEST_RED_S:g} s of red, and release as few vehicles "
        f"per green as serve {basis}. State each real signal's own timing"
    )
    signal = Signal(max_red_s=LONGEST_RED_S)
    if ramp.lanes > MOST_LANES:
        notes.add(f"Wider ramps narrow to {MOST_LANES} lanes at their signals", ramp.id)
        signal = Signal(lanes=MOST_LANES, max_red_s=LONGEST_RED_S)
    demand_vph = min(ramp.peak_demand_vph or ASSUMED_DEMAND_VPH, capacity_vph)
    for vehicles in range(1, MOST_PER_GREEN + 1):
        signal = signal.model_copy(update={"vehicles_per_green": vehicles})
        if (fastest_vph := signal.rate_vph(USUAL_RED_S, ramp.lanes)) >= HEADROOM * demand_vph:
            break
    if fastest_vph < demand_vph:
        notes.add(
            f"Even {MOST_PER_GREEN} vehicles per green pass less than the demand, so these meters "
            "need another lane, or go dark once their ramps are full",
            ramp.id,
        )
    if ramp.peak_demand_vph and signal.rate_vph(LONGEST_RED_S, ramp.lanes) > demand_vph:
        notes.add(
            "Even the longest red passes more than the demand, so these meters hold little back "
            "unless you raise their max_red_s",
            ramp.id,
        )
    return ramp.meter.model_copy(update={"signal": signal})
