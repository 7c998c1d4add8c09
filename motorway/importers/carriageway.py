"""From a chain of ways to a stretch: its lanes, its ramps with their meters, and its detectors."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from itertools import accumulate, groupby

from motorway.files.meters import Meter
from motorway.importers.corridor import (
    MIN_RATE_VPH,
    IdMaker,
    Notes,
    OffRamp,
    OnRamp,
    Point,
    Sensor,
    Span,
    Station,
    Stretch,
)
from motorway.importers.lines import Line
from motorway.importers.ramp_detectors import RampDetectors
from motorway.importers.ways import (
    RampPath,
    RampPaths,
    Way,
    WayDetector,
    is_ring,
    joining,
    leaving,
    length_km,
)
from motorway.units import QUEUED_VEHICLE_M

LONGEST_RAMP_LANE_KM = 0.6
NEAR_KM = 0.06  # a map may start a lane a little before or after its ramp's node

RUN_UP_KM = 0.1  # from an assumed meter to the merge, or else half of the ramp
LIMITS_KMH = (40, 200)


def without_ramp_lanes(
    spans: list[Span], entries_km: Collection[float], exits_km: Collection[float], notes: Notes
) -> list[Span]:
    """Removes the acceleration and deceleration lanes from the spans.

    A short extra lane adds no capacity, unless it runs from an entry to an exit.
    """
    for lanes in range(max(span.lanes for span in spans), min(span.lanes for span in spans), -1):
        runs, spans = _runs(spans, lanes), []
        for run in runs:
            from_km, to_km = run[0].from_km, run[-1].to_km
            from_entry = any(abs(km - from_km) <= NEAR_KM for km in entries_km)
            to_exit = any(abs(km - to_km) <= NEAR_KM for km in exits_km)
            is_cut_off = run is runs[0] or run is runs[-1]  # so that its length is unknown
            is_ramp_lane = from_entry != to_exit or not (from_entry or is_cut_off)
            if run[0].lanes >= lanes and is_ramp_lane and to_km - from_km <= LONGEST_RAMP_LANE_KM:
                notes.add(
                    f"Extra lanes of up to {1000 * LONGEST_RAMP_LANE_KM:.0f} m, as for speeding up "
                    "and slowing down, are not counted, unless they join an entry to an exit",
                    f"km {from_km:.1f}",
                )
                run = [replace(span, lanes=span.lanes - 1) for span in run]
            spans += run
    return spans


def _runs(spans: list[Span], lanes: int) -> list[list[Span]]:
    """Groups consecutive spans by whether they have at least this many lanes."""
    return [list(run) for _, run in groupby(spans, lambda span: span.lanes >= lanes)]


@dataclass
class Carriageways:
    """Builds stretches, and remembers which signals and detectors they have used."""

    notes: Notes
    mainlines: Collection[Way]  # of all stretches
    needs_meter: Callable[[RampPath], bool] = lambda _: False  # though it has no signal
    queued_vehicle_m: float = QUEUED_VEHICLE_M
    peak_demand_vph: Callable[[RampPath], float | None] = lambda _: None  # at its signal
    detector_names: IdMaker = field(default_factory=IdMaker)
    metered: dict[str, RampPath] = field(default_factory=dict)  # by origin, where it has a signal
    used: set[str] = field(default_factory=set)  # detectors
    _names: IdMaker = field(default_factory=lambda: IdMaker(["upstream", "downstream"]))

    def __post_init__(self) -> None:
        self._ramp_detectors = RampDetectors(
            self.notes, self.mainlines, self.detector_names, self.used
        )

    def stretch(self, chain: list[Way]) -> Stretch:
        starts_km = list(accumulate((way.length_km for way in chain), initial=0.0))
        placed = list(zip(starts_km, chain, strict=False))
        upstream, downstream = RampPaths(self.mainlines, True), RampPaths(self.mainlines, False)
        entries = [
            self._entry(km, path)
            for km, way in placed
            for ramp in joining(chain, way)
            for path in upstream.of_entry(ramp)
        ]
        exits = [
            self._exit(km + way.length_km, downstream.path(ramp))
            for km, way in placed
            for ramp in leaving(chain, way)
        ]
        spans = [Span(km, km + way.length_km, way.lanes, _limit_kmh(way)) for km, way in placed]
        spans = without_ramp_lanes(
            spans, [entry.km for entry in entries], [exit_.km for exit_ in exits], self.notes
        )
        stations = [
            Station(span.from_km + detector.km, span.lanes, self._use(detector))
            for span, way in zip(spans, chain, strict=True)
            for detector in way.detectors
        ]
        points: list[Point] = [*exits, *entries, *stations]
        points.sort(key=lambda point: round(point.km, 6))
        line = Line.joined(way.line for way in chain)
        return Stretch(points, spans=spans, line=line, is_ring=is_ring(chain))

    def note_unused(self, ways: Iterable[Way]) -> None:
        for way in ways:
            for detector in way.detectors:
                self._ramp_detectors.note_unused(detector)

    def _exit(self, km: float, path: RampPath) -> OffRamp:
        sensor = self._ramp_detectors.of_exit(path)
        line = Line.joined(way.line for way in path.ways)
        return OffRamp(km, self._name("off", path), sensor, line)

    def _entry(self, km: float, path: RampPath) -> OnRamp:
        ways = path.ways
        line, signal_km = Line.joined(way.line for way in ways[::-1]), None
        if path.signal is None:
            name, lanes = self._name("on", path), ways[0].lanes
            if self.needs_meter(path):
                signal_km = min(RUN_UP_KM, line.length_km / 2)
        else:
            name, lanes = self._name("on", path), ways[path.signal].lanes
            signal_km, self.metered[name] = length_km(ways[: path.signal]), path
        roles, meter = self._ramp_detectors.of_entry(path, signal_km), None
        if signal_km is not None:
            arrival = roles["arrival"].detectors if "arrival" in roles else {}
            # A meter that is only assumed does not count on more than its longest feeder.
            storage = RampPath(ways) if path.signal is None else path
            meter = self._meter(_stored_lane_km(storage, signal_km, arrival))
        sensors = {role: self._ramp_detectors.use(section) for role, section in roles.items()}
        narrowest = min(way.lanes for way in ways[: (path.signal or 0) + 1])
        demand_vph = self.peak_demand_vph(path) if meter else None
        return OnRamp(km, name, lanes, meter, sensors, narrowest, line, demand_vph)

    def _meter(self, lane_km: float) -> Meter:
        self.notes.add(
            f"Meters release at least {MIN_RATE_VPH:g} veh/h. They store a vehicle in each "
            f"{self.queued_vehicle_m:.1f} m of lane, back to the arrival loop or else to the "
            "ramp's start"
        )
        queue_veh = max(round(1000 * lane_km / self.queued_vehicle_m), 1)
        return Meter(min_rate_vph=MIN_RATE_VPH, max_queue_veh=queue_veh)

    def _name(self, kind: str, path: RampPath) -> str:
        """Names a ramp after its unshared ways if they have a name, or else after its signal."""
        own = [way for way in path.ways if way not in path.shared]
        signal = path.ways[path.signal].meter if kind == "on" and path.signal is not None else None
        return self._names.new(
            kind, next((way.name for way in own if way.name), signal or own[0].id)
        )

    def _use(self, detector: WayDetector) -> Sensor:
        self.used.add(detector.sensor.id)
        return detector.sensor


def _stored_lane_km(path: RampPath, signal_km: float, arrival: dict[Way, WayDetector]) -> float:
    """The lanes from the signal back to the arrival loops, or else to each branch's start."""
    lane_km = 0.0
    for way in path.trunk:
        counted_km = way.length_km - (arrival[way].km if way in arrival else 0)
        lane_km += way.lanes * max(counted_km - signal_km, 0)
        if way in arrival:
            return lane_km
        signal_km = max(signal_km - way.length_km, 0)
    return lane_km + sum(_stored_lane_km(branch, signal_km, arrival) for branch in path.branches)


def _limit_kmh(way: Way) -> float | None:
    if way.speed_limit_kmh is None:
        return None
    return float(round(min(max(way.speed_limit_kmh, LIMITS_KMH[0]), LIMITS_KMH[1])))
