"""SUMO's drivers who follow advice: the merge signs, and the speed at which to merge."""

from collections.abc import Iterable

import numpy as np

from control_loop.messages import MeterMessage
from direct_control.rates import LaneAdvice
from evaluation.plants.sumo.engine import Sumo
from evaluation.plants.sumo.layout import Edge
from evaluation.plants.sumo.model import SumoModel
from motorway.layout.chain import Chain
from motorway.layout.road import Road
from motorway.units import KMH_PER_M_S, Mask

# SUMO's lane change modes. A follower takes a gap only where there is one, brakes for none, and
# does not drift back to the right; its own route still comes first.
USUAL_MODE, FOLLOWING_MODE = 0b01_10_01_01_01_01, 0b01_11_00_01_01_10
RIGHT_FOR_SPEED = "laneChangeModel.lcSpeedGainRight"
USUAL_EAGERNESS, NO_EAGERNESS = "0.1", "1e-9"


class Followers:
    """Who follows is drawn from its own random stream, so a seed's vehicles stay the same."""

    def __init__(self, sumo: Sumo, road: Road, model: SumoModel, seed: int) -> None:
        draws, options = np.random.default_rng([seed, 2]), model.options
        by_sign, by_message = draws.random((2, len(model.vehicles)))
        origins = list(enumerate(road.network.origins))
        self._signs = {
            origin.id: _MovingLeft(sumo, road, model, n, by_sign < options.sign_follower_share)
            for n, origin in origins
            if origin.meter and origin.meter.merge_sign
        }
        self._ramps = {
            origin.id: _MatchingSpeed(
                sumo, road, model, n, by_message < options.message_follower_share
            )
            for n, origin in origins
            if origin.meter and road.network.vehicle_messages
        }
        self._were_lit: list[bool] = []

    def tell(self, signs: Iterable[LaneAdvice], meters: Iterable[MeterMessage]) -> None:
        """Call it before each interval."""
        lit = {it.ramp for it in signs if it.lit}
        speeds_kmh = {it.ramp: it.merge_speed_kmh for it in meters}
        for ramp, sign in self._signs.items():
            sign.is_lit = ramp in lit
            self._were_lit.append(sign.is_lit)
        for ramp, drivers in self._ramps.items():
            drivers.advised_kmh = speeds_kmh.get(ramp)

    def tick(self) -> None:
        """Call it before each step."""
        for sign in self._signs.values():
            sign.tick()
        for drivers in self._ramps.values():
            drivers.tick()

    def counts(self) -> dict[str, float]:
        """A driver counts once at each sign where it has left the right lane."""
        counts: dict[str, float] = {}
        if self._were_lit:
            counts["sign_lit_pct"] = 100 * float(np.mean(self._were_lit))
            counts["sign_followers"] = sum(len(it.moved) for it in self._signs.values())
        if self._ramps:
            counts["message_followers"] = sum(it.count for it in self._ramps.values())
        return counts


class _MovingLeft:
    """Those who pass a lit sign keep out of the right lane until the acceleration lane ends."""

    def __init__(
        self, sumo: Sumo, road: Road, model: SumoModel, origin: int, willing: Mask
    ) -> None:
        meter, merge = road.network.origins[origin].meter, int(road.merge_segment[origin])
        assert meter
        assert meter.merge_sign
        self._sumo, self._model, self._willing = sumo, model, willing
        before = Chain(road).upstream(merge, meter.merge_sign.before_km)
        edges = [edge for chain in model.layout.links.values() for edge in chain]
        self._approach = [it for it in edges if it.segment in before]
        self._merge_edge = next(it.id for it in edges if it.segment == merge)
        self._right_lane = {  # by edge; ramps' own lanes lie further right
            edge.id: edge.lanes - int(road.lanes[edge.segment])
            for edge in (*self._approach, *_beside_ramp(road, model, origin))
            if edge.segment is not None and road.lanes[edge.segment] > 1
        }
        self._following: set[str] = set()
        self._asked: set[str] = set()
        self.is_lit = False
        self.moved: set[str] = set()

    def tick(self) -> None:
        if not (self.is_lit or self._following):
            return
        vehicle, on_edge = self._sumo.vehicle, self._sumo.edge.getLastStepVehicleIDs
        for edge in self._approach if self.is_lit else ():
            self._following.update(filter(self._would_follow, on_edge(edge.id)))
        right_lanes = {
            driver: lane for edge, lane in self._right_lane.items() for driver in on_edge(edge)
        }
        for name in sorted(self._following):
            if name not in right_lanes:
                self._release(name)
                continue
            self._steer(name, FOLLOWING_MODE, NO_EAGERNESS)  # anew, in case two signs overlap
            if vehicle.getLaneIndex(name) == right_lanes[name]:
                vehicle.changeLane(name, right_lanes[name] + 1, self._model.options.step_s)
                self._asked.add(name)
            elif name in self._asked:
                self.moved.add(name)

    def _would_follow(self, name: str) -> bool:
        """Nobody does who takes an exit before the merge."""
        number = int(name)
        return self._willing[number] and self._merge_edge in self._model.vehicles[number].route

    def _release(self, name: str) -> None:
        self._following.remove(name)
        self._asked.discard(name)
        if name in self._sumo.vehicle.getIDList():
            self._steer(name, USUAL_MODE, USUAL_EAGERNESS)

    def _steer(self, name: str, mode: int, eagerness: str) -> None:
        self._sumo.vehicle.setLaneChangeMode(name, mode)
        self._sumo.vehicle.setParameter(name, RIGHT_FOR_SPEED, eagerness)


class _MatchingSpeed:
    """From the stop line until it has merged, a follower makes for the speed, and never dawdles."""

    def __init__(
        self, sumo: Sumo, road: Road, model: SumoModel, origin: int, willing: Mask
    ) -> None:
        self._sumo, self._willing, self._imperfection = sumo, willing, model.options.imperfection
        self._run_up = [lane for edge in model.layout.origins[origin][1:] for lane in edge.lane_ids]
        beside = _beside_ramp(road, model, origin)
        self._merging = [lane for edge in beside for lane in edge.lane_ids[: edge.merging_lanes]]
        self._own_top_m_s: dict[str, float] = {}  # of those who follow now
        self.advised_kmh: float | None = None
        self.count = 0

    def tick(self) -> None:
        if not (self.advised_kmh or self._own_top_m_s):
            return
        vehicle, on_lane = self._sumo.vehicle, self._sumo.lane.getLastStepVehicleIDs
        running_up = [driver for lane in self._run_up for driver in on_lane(lane)]
        for name in running_up:
            if self.advised_kmh and self._willing[int(name)] and name not in self._own_top_m_s:
                self._own_top_m_s[name] = top_m_s = vehicle.getMaxSpeed(name)
                self._drive(name, min(top_m_s, self.advised_kmh / KMH_PER_M_S), 0)
                self.count += 1
        on_ramp = {*running_up, *(driver for lane in self._merging for driver in on_lane(lane))}
        for name in sorted(self._own_top_m_s.keys() - on_ramp):
            top_m_s = self._own_top_m_s.pop(name)
            if name in vehicle.getIDList():
                self._drive(name, top_m_s, self._imperfection)

    def _drive(self, name: str, top_m_s: float, imperfection: float) -> None:
        self._sumo.vehicle.setMaxSpeed(name, top_m_s)
        self._sumo.vehicle.setImperfection(name, imperfection)


def _beside_ramp(road: Road, model: SumoModel, origin: int) -> list[Edge]:
    """The motorway's edges that carry the origin's acceleration lane."""
    link = road.motorway_links[road.link_of_segment[road.merge_segment[origin]]]
    return [it for it in model.layout.links[link.id] if it.merging_lanes]
