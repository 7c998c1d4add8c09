"""Time-of-day tables for a network's meters, by a linear programme on recorded days."""

from datetime import datetime, time, timedelta
from itertools import groupby

import numpy as np

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from direct_control.local.fixed_time import SLOT, slot_rates_vph
from motorway.files.meters import TimedRate
from motorway.files.network import Network, Origin
from motorway.layout.road import Road
from recordings.recording import Recording

STEP_VPH = 20  # neighbouring slots that round to one rate share a row
DAY_TYPES = {"weekdays": 0, "sat": 5, "sun": 6}


def with_timetables(road: Road, history: Recording, capacity_share: float) -> Network:
    """Replaces each meter's table. It has rows only for where the usual traffic needs metering."""
    usual = ControlLoop(road, Settings(strategy="none"), history=history).estimator.forecaster.usual
    last = max(history.times()).astimezone(road.network.zone).date()
    monday = datetime.combine(last + timedelta(7 - last.weekday()), time(), road.network.zone)
    rows: dict[int, list[TimedRate]] = {int(it): [] for it in road.metered}
    for days, weekday in DAY_TYPES.items():
        starts = [monday + timedelta(weekday) + n * SLOT for n in range(timedelta(1) // SLOT)]
        by_slot = [slot_rates_vph(road, usual, slot, capacity_share) for slot in starts]
        for origin, table in rows.items():
            rates_vph = np.array([np.inf if it is None else it[origin] for it in by_slot])
            rounded = np.round(rates_vph / STEP_VPH) * STEP_VPH
            bounded = np.clip(rounded, road.min_rate_vph[origin], road.max_rate_vph[origin])
            rates_vph = np.where(np.isfinite(rounded), bounded, np.inf)
            for rate_vph, slots in groupby(zip(rates_vph, starts, strict=True), lambda it: it[0]):
                if np.isfinite(rate_vph):
                    times = [start for _, start in slots]
                    hours = f"{times[0]:%H:%M}-{times[-1] + SLOT:%H:%M}".replace("-00:00", "-24:00")
                    row = {"hours": hours, "days": days, "rate_vph": rate_vph}
                    table.append(TimedRate.model_validate(row))

    def with_table(n: int, origin: Origin) -> Origin:
        if origin.meter is None:
            return origin
        meter = origin.meter.model_copy(update={"time_of_day": tuple(rows[n])})
        return origin.model_copy(update={"meter": meter})

    origins = tuple(with_table(*it) for it in enumerate(road.network.origins))
    return road.network.model_copy(update={"origins": origins})
