"""Writes a scenario as SUMO's own files: road, loops, vehicles and configuration."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from evaluation.plants.sumo.demand import SumoDemand, Vehicle
from evaluation.plants.sumo.layout import APPROACH_M, EdgeLayout, lay_out
from evaluation.plants.sumo.loops import LoopGroup, loop_element
from evaluation.plants.sumo.options import SumoOptions, options_of
from evaluation.plants.sumo.road_files import build_road, element, write_xml
from evaluation.scenarios.scenario import Scenario
from motorway.files.network import Detector
from motorway.layout.road import Road
from motorway.units import KMH_PER_M_S

CAR_M, TRUCK_M, STANDING_GAP_M = 5.0, 12.0, 2.5
TRUCK_TOP_KMH = 88.0
TRUCK_ACCELERATION_SHARE = 0.6
PASSAGE_M = 15.0  # behind the stop line
EDGE_MARGIN_M = 1.0
LARGEST_SEED = 2**31 - 1


@dataclass(frozen=True)
class SumoModel:
    configuration: Path
    options: SumoOptions
    layout: EdgeLayout
    vehicles: list[Vehicle]
    stations: dict[str, LoopGroup]  # by detector
    signals: dict[str, str]  # SUMO's id, by ramp


def write_model(scenario: Scenario, seed: int, folder: Path) -> SumoModel:
    road, options = scenario.road, options_of(scenario)
    layout = lay_out(scenario, options)
    folder.mkdir(parents=True, exist_ok=True)
    signals = build_road(road, layout, folder / "road.net.xml")
    vehicles = SumoDemand(scenario, layout, options, seed).vehicles()
    write_xml(folder / "vehicles.rou.xml", "routes", [*_drivers(options), *_trips(vehicles, road)])
    stations, loops = {}, []
    for n, detector in enumerate(road.network.detectors):
        if detector.is_section:
            continue
        lanes, at_m, through_lanes = _site(detector, road, layout, scenario.flaws.loop_shift_m or 0)
        names = tuple(f"loop{n}.{k}" for k in range(len(lanes)))
        stations[detector.id] = LoopGroup(names, through_lanes)
        loops += [
            loop_element(name, lane, at_m, scenario.interval_s)
            for name, lane in zip(names, lanes, strict=True)
        ]
    write_xml(folder / "loops.add.xml", "additional", loops)
    values = {
        "net-file": "road.net.xml",
        "route-files": "vehicles.rou.xml",
        "additional-files": "loops.add.xml",
        "end": scenario.duration_s,
        "step-length": options.step_s,
        "seed": seed % LARGEST_SEED,
        "xml-validation": "never",
        "extrapolate-departpos": "true",  # or an entry could not carry a lane's capacity
    }
    configuration = folder / "model.sumocfg"
    write_xml(configuration, "configuration", (element(k, value=v) for k, v in values.items()))
    return SumoModel(configuration, options, layout, vehicles, stations, signals)


def _site(
    detector: Detector, road: Road, layout: EdgeLayout, shift_m: float
) -> tuple[list[str], float, int]:
    """Its lanes, how far along them it lies, and how many lanes its occupancy stands for."""
    lanes = None
    if detector.link is not None:
        edge, at_m = layout.place(detector.link, 1000 * (detector.at_km or 0))
        lanes = int(road.lanes[road.segments_of[detector.link][0]])
    elif detector.origin is not None:
        storage, run_up, *_ = layout.origins[road.origin_ids.index(detector.origin)]
        edge, at_m = {
            "arrival": (storage, APPROACH_M + shift_m),
            "queue": (storage, (APPROACH_M + storage.length_m) / 2 + shift_m),
            "passage": (run_up, PASSAGE_M),
        }[str(detector.role)]
    else:
        edge = layout.exits[[it.id for it in road.network.exits].index(str(detector.exit))]
        at_m = edge.length_m / 2
    at_m = min(max(at_m, EDGE_MARGIN_M), edge.length_m - EDGE_MARGIN_M)
    return edge.lane_ids, at_m, lanes or edge.lanes


def _drivers(options: SumoOptions) -> list[str]:
    common = {
        "minGap": STANDING_GAP_M,
        "tau": options.headway_s,
        "sigma": options.imperfection,
        "lcAssertive": options.assertiveness,
    }
    car = {"length": CAR_M, "accel": options.acceleration_m_s2}
    truck = {
        "vClass": "truck",
        "length": TRUCK_M,
        "accel": TRUCK_ACCELERATION_SHARE * options.acceleration_m_s2,
        "maxSpeed": TRUCK_TOP_KMH / KMH_PER_M_S,
    }
    return [
        element("vType", id="car", **car, **common),
        element("vType", id="truck", **truck, **common),
    ]


def _trips(vehicles: Iterable[Vehicle], road: Road) -> Iterator[str]:
    routes: dict[tuple[str, ...], int] = {}
    metered = set(road.metered.tolist())
    for n, vehicle in enumerate(vehicles):
        if vehicle.route not in routes:
            routes[vehicle.route] = len(routes)
            yield element("route", id=routes[vehicle.route], edges=" ".join(vehicle.route))
        lane = "free" if vehicle.origin in metered else "best"  # drivers use every lane of a signal
        start: dict[str, object] = {"departLane": lane, "departSpeed": "avg"}
        if vehicle.place:
            start = {
                "departLane": vehicle.place[0],
                "departPos": vehicle.place[1],
                "departSpeed": "max",
            }
        yield element(
            "vehicle",
            id=n,
            type="truck" if vehicle.is_truck else "car",
            route=routes[vehicle.route],
            depart=vehicle.depart_s,
            speedFactor=vehicle.speed_factor,
            **start,
        )
