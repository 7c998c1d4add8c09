"""How long drivers really wait at a SUMO model's meters, and whether the ramps overflow."""

from collections.abc import Mapping, Sequence

from evaluation.plants.sumo.engine import Sumo


class RampWaits:
    """A wait is the time on the ramp's edges and before them, beyond that of a free drive."""

    def __init__(self, sumo: Sumo, storage: Mapping[str, Sequence[str]]) -> None:
        self._sumo, self._storage = sumo, storage
        self._free_s = {
            ramp: sum(
                sumo.lane.getLength(f"{it}_0") / sumo.lane.getMaxSpeed(f"{it}_0") for it in on
            )
            for ramp, on in storage.items()
        }
        self._since_s: dict[str, dict[str, float]] = {it: {} for it in storage}
        self._last_seen: dict[str, set[str]] = {it: set() for it in storage}
        self.longest_s = dict.fromkeys(storage, 0.0)
        self.most_outside_veh = dict.fromkeys(storage, 0)  # with no room to enter the ramp
        self.overflow_s = dict.fromkeys(storage, 0.0)  # while one was outside at two samples
        self._outside: dict[str, set[str]] = {it: set() for it in storage}
        self._time_s = sumo.simulation.getTime()

    def sample(self) -> None:
        edge, now_s = self._sumo.edge, self._sumo.simulation.getTime()
        for ramp, edges in self._storage.items():
            outside = {it for name in edges for it in edge.getPendingVehicles(name)}
            present = {it for name in edges for it in edge.getLastStepVehicleIDs(name)}
            present |= outside
            known = self._since_s[ramp]
            # One sample may find a vehicle within a junction, between two of the edges.
            kept = present | self._last_seen[ramp]
            self._since_s[ramp] = {it: known.get(it, now_s) for it in kept}
            self._last_seen[ramp] = present
            first_s = min((self._since_s[ramp][it] for it in present), default=now_s)
            self.longest_s[ramp] = max(self.longest_s[ramp], now_s - first_s - self._free_s[ramp])
            self.most_outside_veh[ramp] = max(self.most_outside_veh[ramp], len(outside))
            self.overflow_s[ramp] += (now_s - self._time_s) * bool(outside & self._outside[ramp])
            self._outside[ramp] = outside
        self._time_s = now_s
