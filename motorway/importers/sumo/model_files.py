"""What a SUMO configuration's files hold: the net, the loops, and where traffic starts and ends."""

import re
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias
from xml.sax import SAXException

from motorway.errors import InputError, missing_extra
from motorway.importers.sumo.demand import Demand
from motorway.io.xml_stream import Element, elements, root_of

Net: TypeAlias = Any  # sumolib's, which has no types
Edge: TypeAlias = Any

ROOTS = ("configuration", "sumoConfiguration")
OPTIONS = {"net-file": "net", "net": "net", "n": "net", "route-files": "routes"}
OPTIONS |= {"routes": "routes", "r": "routes", "a": "more"}
OPTIONS |= {"additional-files": "more", "additional": "more"}
LOOPS = ("inductionLoop", "e1Detector")
TRAVELLERS = ("vehicle", "trip", "flow")
ROUTES = ("route", "routeDistribution")
CAR_M, GAP_M = "5", "2.5"  # SUMO's defaults


@dataclass
class ModelFiles:
    net: Net
    step_s: float
    loops: list[Element] = field(default_factory=list)
    types: list[Element] = field(default_factory=list)
    # Edges. Both are empty where some traffic does not name its own, as between districts.
    starts: set[str] = field(default_factory=set)
    ends: set[str] = field(default_factory=set)
    demand: Demand = field(default_factory=Demand)

    @property
    def queued_car_m(self) -> float:
        cars = [kind for kind in self.types if kind.get("vClass", "passenger") == "passenger"]
        weights = [it.number("probability", "1") for it in cars]
        if not sum(weights):
            return float(CAR_M) + float(GAP_M)
        sizes_m = [car.number("length", CAR_M) + car.number("minGap", GAP_M) for car in cars]
        return sum(a * b for a, b in zip(weights, sizes_m, strict=True)) / sum(weights)


def read_model(path: Path) -> ModelFiles:
    files: dict[str, list[Path]] = {"net": [], "routes": [], "more": []}
    step_s = 1.0
    for option in islice(elements(path, [*OPTIONS, "step-length"]), 1, None):
        key = "value" if "value" in option.attributes else "v"
        if option.tag == "step-length":
            step_s = option.number(key)
        else:
            files[OPTIONS[option.tag]] += _named_files(option, option.get(key))
    if len(files["net"]) != 1:
        raise InputError(f"{path}: it names no net-file. Give the .sumocfg that `sumo -c` runs.")
    model = ModelFiles(_read_net(files["net"][0]), step_s)
    _read_others(model, files["more"] + files["routes"])
    return model


def _named_files(option: Element, value: str) -> list[Path]:
    folder = option.path.parent
    names = [value] if (folder / value).is_file() else re.split(r"\s*[,;]\s*", value)
    paths = [folder / word for name in names for word in _words(folder, name)]
    for path in paths:
        if not path.is_file():
            raise option.error(f"there is no {path}. Put it there, or build it with netconvert.")
    return paths


def _words(folder: Path, name: str) -> list[str]:
    """Old configurations separate the names of their files with spaces."""
    return [name] if (folder / name).is_file() else name.split()


def _read_net(path: Path) -> Net:
    try:
        import sumolib
    except ImportError:
        raise missing_extra("Importing a SUMO model", "sumo") from None
    if root_of(path).tag != "net":
        raise InputError(f"{path}: this is no SUMO net. Build one with netconvert.")
    list(elements(path, ()))  # refuses broken XML and entities, with the line
    try:
        return sumolib.net.readNet(str(path), withPrograms=True, withFoes=False, lxml=False)
    except (SAXException, LookupError, ValueError, AttributeError, TypeError) as error:
        raise InputError(
            f"{path}: sumolib cannot read it ({error!r}). Write it again with netconvert."
        ) from None


def _read_others(model: ModelFiles, paths: list[Path]) -> None:
    is_known, tags = True, [*LOOPS, *TRAVELLERS, *ROUTES, "vType", "include", "rerouter"]
    for path in paths:
        for element in islice(elements(path, tags), 1, None):
            if element.tag in (*TRAVELLERS, *ROUTES):
                model.demand.add(element)
            if element.tag in LOOPS:
                model.loops.append(element)
            elif element.tag == "vType":
                model.types.append(element)
            elif element.tag == "include":
                paths += [
                    new for new in _named_files(element, element.get("href")) if new not in paths
                ]
            elif "from" in element.attributes and "to" in element.attributes:
                model.starts.add(element.get("from"))
                model.ends.add(element.get("to"))
            elif routes := [element] if element.tag == "route" else list(element.all("route")):
                for edges in filter(None, (route.get("edges", "").split() for route in routes)):
                    model.starts.add(edges[0])
                    model.ends.add(edges[-1])
            elif "route" not in element.attributes and element.tag not in ROUTES:
                is_known = False  # a rerouter too may send traffic anywhere
    if not is_known:
        model.starts, model.ends = set(), set()
