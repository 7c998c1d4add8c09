"""A corridor from a SUMO configuration, and what the bridge must know of it."""

import math
from itertools import takewhile
from pathlib import Path
from typing import Any

from motorway.files.network import Network
from motorway.files.network_writer import stated
from motorway.importers.carriageway import Carriageways
from motorway.importers.corridor import Corridor, ImportOptions, Notes, slug
from motorway.importers.network_builder import ASSUMED_DEMAND_VPH
from motorway.importers.sumo.edges import Edges
from motorway.importers.sumo.lights import light_entry, place_meters
from motorway.importers.sumo.loops import LoopPlacer
from motorway.importers.sumo.model_files import read_model
from motorway.importers.ways import RampPath
from motorway.readings import UNDATED_DAY
from motorway.units import QUEUED_VEHICLE_M

INTERVAL_S = 30
PLAIN_NAMES = ("model", "sumo", "config", "configuration", "osm", "sim", "simulation", "run")


class SumoImport:
    def __init__(self, path: Path, options: ImportOptions, notes: Notes) -> None:
        self._notes, self._model = notes, read_model(path)
        self._edges = edges = Edges(path, self._model, notes)
        motorways = edges.motorways(options)
        self._mainlines = mainlines = {way for chain in motorways for way in chain}
        self._loops = LoopPlacer(self._model, edges, notes)
        self._loops.place(mainlines)
        place_meters(edges, mainlines, notes)
        self._built = Carriageways(
            notes,
            mainlines,
            queued_vehicle_m=max(self._model.queued_car_m, QUEUED_VEHICLE_M),
            peak_demand_vph=self._peak_demand_vph,
            detector_names=self._loops.names,
        )
        stretches = [self._built.stretch(chain) for chain in motorways]
        name = path.name.split(".")[0]
        name = path.resolve().parent.name if name.lower() in PLAIN_NAMES else name
        self.corridor = Corridor(slug(name), "UTC", stretches)
        self._note_left_out()
        if any(edges.is_reserved(lane) for way in mainlines for lane in edges.edge(way).getLanes()):
            notes.add("HOV lanes within the carriageway count as ordinary lanes")
        beside = {other for way in mainlines for other in way.before + way.after} - mainlines
        if any(edges.is_reserved(edges.edge(way)) for way in beside):
            notes.add(
                "A separate HOV lane is an exit where it parts from the other lanes, and an "
                "origin where it joins them. The time spent on it is not modelled"
            )

    def bridged(self, network: Network) -> tuple[Network, dict[str, Any]]:
        """The network as the bridge feeds it, and a bridge file's keys but for the model's path.

        The bridge spreads the occupancy of a ramp's lane over the link's own lanes. The network
        must not list such a station's loops, or it would take each of them for a lane. Nor may
        it list a loop for some vehicles, since only the bridge's copy of that counts them all.
        """
        start = UNDATED_DAY.replace(tzinfo=network.zone)
        self._notes.add(f"SUMO's second 0 is midnight on {start.date()}, a Monday")
        lanes, detectors = {link.id: link.lanes for link in network.links}, dict[str, Any]()
        content = stated(network)
        for detector in content["detectors"]:
            loops = detectors[detector["id"]] = detector.get("loops", [detector["id"]])
            if "link" in detector and len(loops) > lanes[detector["link"]]:
                detectors[detector["id"]] = {
                    "loops": detector.pop("loops"),
                    "lanes": lanes[detector["link"]],
                }
                detector.pop("hov_lanes", None)
                self._notes.add(
                    "Only the bridge file lists the loops of stations that span a ramp's lane, so "
                    "record those with the bridge",
                    detector["id"],
                )
            elif self._loops.by_class.intersection(loops):
                del detector["loops"]
                detector.pop("hov_lanes", None)
                self._notes.add(
                    "Only the bridge adds up loops that each count some of a lane's vehicles, so "
                    "record these detectors with the bridge",
                    detector["id"],
                )
        signals, storage = {}, {}
        for ramp, path in self._built.metered.items():
            ways = path.with_branches()[path.signal :]
            signals[ramp] = light_entry(self._model, self._edges.edge(ways[0]), str(ways[0].meter))
            storage[ramp] = [way.id for way in ways[::-1]]
        step_s = self._model.step_s
        return Network.model_validate(content), {
            "network": network.name,
            "start": start.isoformat(),
            "interval_s": round(math.ceil(INTERVAL_S / step_s - 1e-6) * step_s, 3),
            "detectors": detectors,
            "signals": signals,
            "storage": storage,
            "motorway": [name for name, way in self._edges.ways.items() if way in self._mainlines],
        }

    def _peak_demand_vph(self, path: RampPath) -> float | None:
        """The peak flow on the edges from which traffic must pass the ramp's signal."""
        before = path.with_branches()[path.signal :]
        storage = takewhile(lambda way: len(way.after) == 1, before)
        demand = self._model.demand
        peak_vph = demand.peak_vph(way.id for way in (before[0], *storage))
        if not demand.unknown:
            return peak_vph
        first = demand.unknown[0]
        self._notes.add(
            "Some traffic has no route or time that can be read, so each meter's demand is taken "
            f"as at least {ASSUMED_DEMAND_VPH:g} veh/h. The first is in {first.path.name}, line "
            f"{first.line}"
        )
        return peak_vph if (peak_vph or 0) > ASSUMED_DEMAND_VPH else None

    def _note_left_out(self) -> None:
        for detector, flaws in self._loops.flaws.items():
            for flaw in flaws if detector in self._built.used else ():
                self._notes.add(flaw.note, detector)
        self._built.note_unused(self._edges.ways.values())
        meters = {path.ways[path.signal or 0].meter for path in self._built.metered.values()}
        lights = [light.getID() for light in self._model.net.getTrafficLights()]
        if others := [light for light in lights if light not in meters]:
            self._notes.add(
                "Lights that meter no traffic onto the motorway keep their own programs", *others
            )
