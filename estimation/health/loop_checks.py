"""Faults that one loop shows by itself, by the rules of Minnesota's IRIS and of PeMS.

A loop that counts nothing may be right. Its time limits hold only where no neighbour can tell.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from estimation.health.value_checks import Measurements, screen
from motorway.layout.detectors import Detectors
from motorway.plumbing.stored_state import Stateful, storable, stored
from motorway.readings import Batch, Reading
from motorway.units import Array, Mask

HOUR_S = 3600.0
NO_HITS_H = {"mainline": 4, "exit": 8, "hov": 8, "ramp": 12, "auxiliary": 24, "shoulder": 72}
LOCKED_ON_PCT, LOCKED_ON_MAINLINE_S, LOCKED_ON_S = 99.0, 120.0, 1800.0
STANDING_LANE_VPH = 200.0  # no more can pass a loop that is covered all the time
SILENT_LANE_S = 600.0  # after which the neighbours are asked, if the lane is not covered
NO_CHANGE_S = 4 * HOUR_S
CHATTER_VPH, CHATTER_CLEARS_S = 38 * 120.0, 1800.0  # 38 vehicles in a lane in 30 s
SPIKE_PCT, SPIKES_TO_FAIL, SPIKE_FADES_S = 25.0, 5, 120.0
# Occupancy without flow, or the reverse. Traffic that stands, or is very light, does so honestly.
MISMATCH_S, MISMATCH_OCCUPANCY_PCT, MISMATCH_LANE_VPH = 900.0, (3.0, 50.0), 300.0


@storable("Suspicion", "limit_s level_s is_failed")
@dataclass
class Suspicion:
    """Fails after `limit_s` more of bad signs than of good ones, and clears after as many good."""

    limit_s: float
    level_s: float = 0.0
    is_failed: bool = False

    def observe(self, is_bad: bool, seconds: float) -> bool:
        self.level_s = min(max(self.level_s + (seconds if is_bad else -seconds), 0), self.limit_s)
        self.is_failed = self.level_s >= self.limit_s or (self.is_failed and self.level_s > 0)
        return self.is_failed


@storable(
    "LoopRecord",
    "silent_s covered_s unchanged_s chatter_left_s spikes is_spiking occupancy_pct mismatch",
)
@dataclass
class LoopRecord:
    silent_s: float = 0.0
    covered_s: float = 0.0
    unchanged_s: float = 0.0
    chatter_left_s: float = 0.0
    spikes: float = 0.0
    is_spiking: bool = False
    occupancy_pct: float | None = None
    mismatch: Suspicion = field(default_factory=partial(Suspicion, MISMATCH_S))

    def observe(self, reading: Reading, kind: str, lanes: float, seconds: float) -> None:
        flow, occupancy, before = reading.flow_vph, reading.occupancy_pct, self.occupancy_pct
        if flow is not None:
            self.silent_s = self.silent_s + seconds if flow == 0 else 0
            # A whole station's wild count is set aside by the screening, for its interval alone.
            chatters = reading.lane is not None and flow >= CHATTER_VPH and seconds >= 30
            self.chatter_left_s = CHATTER_CLEARS_S if chatters else self.chatter_left_s - seconds
        if occupancy is not None and 0 <= occupancy <= 100:
            self.occupancy_pct = occupancy
            self.covered_s = self.covered_s + seconds if occupancy >= LOCKED_ON_PCT else 0
            self.unchanged_s = self.unchanged_s + seconds if 0 < occupancy == before else 0
            # In stop-and-go traffic occupancy jumps too, but then the speed is low.
            is_slow = flow == 0 or (reading.speed_kmh is not None and reading.speed_kmh < 50)
            jumps = before is not None and abs(occupancy - before) >= SPIKE_PCT
            self.spikes += (kind == "mainline" and jumps and not is_slow) - seconds / SPIKE_FADES_S
            self.spikes = min(max(self.spikes, 0), SPIKES_TO_FAIL)
            self.is_spiking = self.spikes >= SPIKES_TO_FAIL or (self.is_spiking and self.spikes > 0)
            if flow is not None and kind == "mainline":
                low, high = MISMATCH_OCCUPANCY_PCT
                uncounted = flow == 0 and low < occupancy < high
                self.mismatch.observe(
                    uncounted or (occupancy == 0 and flow > MISMATCH_LANE_VPH * lanes), seconds
                )

    def is_silent(self, reading: Reading, lanes: float) -> bool:
        """Whether it shows what standing traffic would, or a lane that nobody uses."""
        if self.covered_s > 0:
            return (reading.flow_vph or 0) <= STANDING_LANE_VPH * lanes
        return self.silent_s >= SILENT_LANE_S

    def fault(self, kind: str) -> str | None:
        if self.covered_s >= (LOCKED_ON_MAINLINE_S if kind == "mainline" else LOCKED_ON_S):
            return "locked on at 100% occupancy"
        if self.silent_s >= NO_HITS_H[kind] * HOUR_S:
            return f"no vehicle for {NO_HITS_H[kind]} hours"
        if self.unchanged_s >= NO_CHANGE_S:
            return f"the same occupancy for {NO_CHANGE_S / HOUR_S:.0f} hours"
        if self.chatter_left_s > 0:
            return "chatter: more vehicles than a lane can carry"
        if self.is_spiking:
            return "repeated spikes of occupancy"
        return (
            "occupancy without flow, or flow without occupancy" if self.mismatch.is_failed else None
        )


@dataclass(frozen=True)
class Lanes:
    """Per detector that reports its lanes, in the last batch."""

    counted_vph: Array  # with no lane filled in
    reporting: Array
    silent: Array


class LoopMonitor(Stateful):
    remembered = stored(loops="_loops")

    def __init__(self, detectors: Detectors) -> None:
        self._detectors = detectors
        self._kind = dict.fromkeys(detectors.ids, "ramp")
        self._kind |= {detectors.ids[n]: "exit" for n in detectors.exit.detector}
        self._kind |= dict.fromkeys(detectors.mainline_ids, "mainline")
        self._loops: dict[tuple[str, int | None], LoopRecord] = {}
        self.faults: dict[tuple[str, int | None], str] = {}  # in the last batch

    def screen(
        self, batch: Batch, has_witness: Mask | None = None, lacks_lane: Mask | None = None
    ) -> Measurements:
        """The batch without its implausible values and its failed loops.

        The masks are what `SilenceCheck` has found so far.
        """
        count = len(self._detectors.ids)
        self.faults, self.lanes = {}, Lanes(*np.zeros((3, count)))
        self._has_witness = np.zeros((2, count), dtype=bool) if has_witness is None else has_witness
        self._lacks_lane = np.zeros(count, dtype=bool) if lacks_lane is None else lacks_lane
        return screen(batch, self._detectors, partial(self._sound, batch.interval_s))

    def trust(self, name: str) -> None:
        self._loops = {key: it for key, it in self._loops.items() if key[0] != name}

    def _sound(self, seconds: float, readings: list[Reading]) -> list[Reading]:
        """Of one detector's readings."""
        name, sound = readings[0].detector, []
        n = self._detectors.index[name]
        lanes = self._detectors.lanes[n] if readings[0].lane is None else 1
        kinds = [self._detectors.lane_kinds[n].get(it.lane, self._kind[name]) for it in readings]
        records = [self._record(name, it.lane) for it in readings]
        for reading, record, kind in zip(readings, records, kinds, strict=True):
            record.observe(reading, kind, lanes, seconds)
        silent = [it.is_silent(own, lanes) for it, own in zip(records, readings, strict=True)]
        is_used = any(it.flow_vph and not own for it, own in zip(readings, silent, strict=True))
        for reading, record, kind, is_silent in zip(readings, records, kinds, silent, strict=True):
            fault = record.fault(kind)
            if is_silent and self._has_witness[int(is_used), n]:
                is_dead = is_used and self._lacks_lane[n] and kind == self._kind[name]
                fault = (fault or "no vehicle, while some are missing here") if is_dead else None
            if fault:
                self.faults[name, reading.lane] = fault
            elif is_silent and is_used:  # it says nothing of how the other lanes run
                sound.append(reading._replace(speed_kmh=None, occupancy_pct=None))
            else:
                sound.append(reading)
        if readings[0].lane is not None:
            self.lanes.counted_vph[n] = sum(it.flow_vph or 0 for it in readings)
            self.lanes.reporting[n], self.lanes.silent[n] = len(readings), is_used * sum(silent)
        return sound

    def _record(self, name: str, lane: int | None) -> LoopRecord:
        if (name, lane) not in self._loops:
            self._loops[name, lane] = LoopRecord()
        return self._loops[name, lane]
