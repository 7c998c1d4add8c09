"""Faults that one loop shows by itself, by the rules of Minnesota's IRIS and of PeMS."""

from dataclasses import dataclass, field
from functools import partial

from estimation.health.value_checks import Measurements, screen
from motorway.layout.detectors import Detectors
from motorway.plumbing.stored_state import Stateful, storable, stored
from motorway.readings import Batch, Reading

HOUR_S = 3600.0
NO_HITS_S = {"mainline": 4 * HOUR_S, "exit": 8 * HOUR_S, "ramp": 12 * HOUR_S}
LOCKED_ON_S = {"mainline": 120.0, "exit": 1800.0, "ramp": 1800.0}
LOCKED_ON_PCT = 99.0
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

    def fault(self, reading: Reading, kind: str, lanes: float, seconds: float) -> str | None:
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
            is_slow = reading.speed_kmh is not None and reading.speed_kmh < 50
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
        if self.covered_s >= LOCKED_ON_S[kind]:
            return "locked on at 100% occupancy"
        if self.silent_s >= NO_HITS_S[kind]:
            return f"no vehicle for {NO_HITS_S[kind] / HOUR_S:.0f} hours"
        if self.unchanged_s >= NO_CHANGE_S:
            return f"the same occupancy for {NO_CHANGE_S / HOUR_S:.0f} hours"
        if self.chatter_left_s > 0:
            return "chatter: more vehicles than a lane can carry"
        if self.is_spiking:
            return "repeated spikes of occupancy"
        return (
            "occupancy without flow, or flow without occupancy" if self.mismatch.is_failed else None
        )


class LoopMonitor(Stateful):
    remembered = stored(loops="_loops")

    def __init__(self, detectors: Detectors) -> None:
        self._detectors = detectors
        self._kind = dict.fromkeys(detectors.ids, "ramp")
        self._kind |= {detectors.ids[n]: "exit" for n in detectors.exit.detector}
        self._kind |= dict.fromkeys(detectors.mainline_ids, "mainline")
        self._loops: dict[tuple[str, int | None], LoopRecord] = {}
        self.faults: dict[tuple[str, int | None], str] = {}  # in the last batch

    def screen(self, batch: Batch) -> Measurements:
        """The batch without its implausible values and its failed loops."""
        self.faults = {}
        return screen(batch, self._detectors, partial(self._is_sound, batch.interval_s))

    def trust(self, name: str) -> None:
        self._loops = {key: it for key, it in self._loops.items() if key[0] != name}

    def _is_sound(self, seconds: float, reading: Reading) -> bool:
        name, key = reading.detector, (reading.detector, reading.lane)
        lanes = self._detectors.lanes[self._detectors.index[name]] if reading.lane is None else 1
        if key not in self._loops:
            self._loops[key] = LoopRecord()
        if fault := self._loops[key].fault(reading, self._kind[name], lanes, seconds):
            self.faults[key] = fault
        return fault is None
