"""A ramp's field controller: it shows a timing on one of SUMO's traffic lights, step by step."""

import math
from collections.abc import Sequence

from direct_control.rates import Timing
from evaluation.plants.sumo.engine import Sumo
from motorway.units import SECONDS_PER_HOUR

RED = "r"
PRIORITY = "O"  # of a dark link. Any other must give way, and so it must at green
NEAR_M = 20.0


class Light:
    """SUMO's drivers cannot read "one car per green", and its steps are coarser than a green.

    So the cycle is the timing's, but a lane turns red as soon as its vehicles have passed. Its
    green, which includes the yellow, is held for a vehicle that is about to pass.
    """

    def __init__(self, sumo: Sumo, name: str, links: Sequence[int] | None = None) -> None:
        """`links` are the ramp's places in the light's state. The others stay dark."""
        self._sumo, self._name, self._step_s = sumo, name, sumo.simulation.getDeltaT()
        lanes = [
            connections[0][0] if connections else ""
            for connections in sumo.trafficlight.getControlledLinks(name)
        ]
        self._lanes = [lane if links is None or n in links else "" for n, lane in enumerate(lanes)]
        self._dark = _dark_state(sumo, name)
        self._timing: Timing | None = None
        self._is_resting = False  # in a steady green
        self._cycle_s = 0.0  # since the last green began
        self._may_pass: dict[str, int] = {}  # by lane
        self._waiting: dict[str, set[str]] = {}
        self._green_steps = 0

    @property
    def rate_vph(self) -> float | None:
        """What it shows on the lanes that it really has. None is dark."""
        if (timing := self._timing) is None:
            return None
        vehicles = timing.vehicles_per_green * len(set(self._lanes) - {""})
        return round(vehicles * SECONDS_PER_HOUR / cycle_length_s(timing), 1)

    def show(self, timing: Timing | None, is_resting: bool = False) -> None:
        """A new timing takes over the running cycle, so no change of rate gives an extra green."""
        if timing and (self._timing is None or self._is_resting):
            self._cycle_s, self._may_pass = 0, {}  # it starts with a whole red
        self._timing, self._is_resting = timing, is_resting

    def tick(self) -> None:
        """Call it before each step."""
        if self._timing and not self._is_resting:
            self._advance(self._timing)
        state = "".join(map(self._aspect, self._lanes, self._dark))
        # One of the model's own programs may have been switched on since the last step.
        if state != self._sumo.trafficlight.getRedYellowGreenState(self._name):
            self._sumo.trafficlight.setRedYellowGreenState(self._name, state)

    def _aspect(self, lane: str, dark: str) -> str:
        if self._timing is None or not lane:
            return dark
        if self._is_resting or lane in self._may_pass:
            return "G" if dark == PRIORITY else "g"
        return RED

    def _advance(self, timing: Timing) -> None:
        if self._cycle_s >= cycle_length_s(timing) - 1e-6:
            # What is left of a step carries over, so that the mean cycle is exact.
            self._cycle_s = min(self._cycle_s - cycle_length_s(timing), self._step_s)
            self._may_pass = {it: timing.vehicles_per_green for it in self._lanes if it}
            self._waiting = {}
            self._green_steps = math.ceil((timing.green_s + timing.yellow_s) / self._step_s - 1e-6)
        lanes = filter(None, self._lanes) if self._may_pass else ()
        on_lane = {name: self._sumo.lane.getLastStepVehicleIDs(name) for name in lanes}
        on_ramp = set().union(*on_lane.values())  # a change of lane is no passage
        for lane in list(self._may_pass):
            present = on_lane[lane]
            if lane in self._waiting:
                self._may_pass[lane] -= len(self._waiting[lane].difference(on_ramp))
            self._waiting[lane] = set(present)
            is_over = self._green_steps <= 0 and not (present and self._is_near(present[-1], lane))
            if is_over or self._may_pass[lane] <= 0:
                del self._may_pass[lane]
        self._green_steps -= 1
        self._cycle_s += self._step_s

    def _is_near(self, vehicle: str, lane: str) -> bool:
        left_m = self._sumo.lane.getLength(lane) - self._sumo.vehicle.getLanePosition(vehicle)
        return left_m < NEAR_M


def _dark_state(sumo: Sumo, name: str) -> str:
    """Which links have priority while the light is off, as the net says."""
    sumo.trafficlight.setProgram(name, "off")
    return str(sumo.trafficlight.getRedYellowGreenState(name))


def cycle_length_s(timing: Timing) -> float:
    return timing.green_s + timing.yellow_s + timing.red_s
