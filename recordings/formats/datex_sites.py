"""A DATEX II measurement site, which says what each numbered value of a site means."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

from motorway.io.xml_stream import Element, checked_interval_s
from motorway.readings import MAX_LANE
from motorway.runtime.stored_state import storable

FLOW, SPEED, OCCUPANCY = "trafficFlow", "trafficSpeed", "trafficConcentration"
WHOLE_ROAD = "allLanesCompleteCarriageway"
ALL_VEHICLES = ()
GROUP = " and "

VehicleClass = tuple[tuple[str, str], ...]  # the tags and texts that describe it
IndexByClass = dict[VehicleClass, str]


@storable("Site", "interval_s kinds lanes")
@dataclass(frozen=True)
class DatexSite:
    interval_s: float
    kinds: dict[str, str]  # by index
    lanes: dict[int | None, dict[str, IndexByClass]]  # by lane and kind; None is the whole road


SiteTable = dict[str, dict[str, DatexSite]]  # by id and version


def read_site(record: Element, stated_s: float | None = None) -> DatexSite:
    """`stated_s` is the interval for a site that gives none."""
    kinds, periods_s = {}, set()
    by_lane: dict[str, dict[str, IndexByClass]] = defaultdict(lambda: defaultdict(dict))
    for entry in record.all("measurementSpecificCharacteristics"):
        index, kind = entry.get("index"), entry.text_of("specificMeasurementValueType") or ""
        kinds[index] = kind
        if kind in (FLOW, SPEED, OCCUPANCY):
            lane = by_lane[_lane(entry)]
            lane[kind].setdefault(_vehicle_class(entry), index)
            periods_s |= {period.number() for period in entry.all("period")}
    if groups := [label for label in by_lane if GROUP in label]:
        # One value for several lanes is the whole road's, unless other lanes have their own.
        others = {name for label in by_lane for name in label.split(GROUP)} - {
            *groups[0].split(GROUP)
        }
        if len(groups) > 1 or others:
            raise record.error(
                f"site {record.get('id')} has one value for {groups[0]}, beside other lanes, "
                "which cannot be read. Remove the site from the network."
            )
        by_lane[WHOLE_ROAD] = by_lane.pop(groups[0])
    periods_s = periods_s or ({stated_s} if stated_s and by_lane else set())
    if len(periods_s) != 1:
        raise record.error(
            f"site {record.get('id')} needs flows, speeds or occupancies with one <period>. "
            "Correct the site table, or remove the site from the network."
        )
    for lane in by_lane.values():
        if ALL_VEHICLES not in lane[FLOW] and _overlap(list(lane[FLOW])):
            raise record.error(
                f"the vehicle classes of site {record.get('id')} overlap, and it has no total, so "
                "its flow is unknown. Remove the site from the network."
            )
    return DatexSite(checked_interval_s(record, periods_s.pop()), kinds, _numbered(by_lane))


def _lane(entry: Element) -> str:
    """Version 2 names a lane. Version 3 gives a number or a use, and may list several."""
    names = []
    for lane in entry.all("specificLane"):
        number, use = lane.text_of("laneNumber"), lane.text_of("laneUsage")
        names.append(f"lane{number}" if number else use or lane.text.strip() or WHOLE_ROAD)
    return GROUP.join(names) or WHOLE_ROAD


def _numbered(
    by_lane: dict[str, dict[str, IndexByClass]],
) -> dict[int | None, dict[str, IndexByClass]]:
    """Lanes with a name, such as hardShoulder, follow the numbered ones."""
    whole = by_lane.pop(WHOLE_ROAD, {})
    if (whole.get(FLOW) and not any(lane[FLOW] for lane in by_lane.values())) or not by_lane:
        return {None: whole}
    numbers = {label: int(label[4:]) for label in by_lane if re.fullmatch(r"lane\d\d?", label)}
    for name in sorted(set(by_lane) - set(numbers)):
        numbers[name] = min(MAX_LANE, max(numbers.values(), default=0) + 1)
    means = {kind: indices for kind, indices in whole.items() if kind != FLOW}
    return {numbers[name]: means | lane for name, lane in by_lane.items()}


def _vehicle_class(entry: Element) -> VehicleClass:
    def leaves(element: Element) -> list[tuple[str, str]]:
        below = [leaf for child in element.children for leaf in leaves(child)]
        return below or [(element.tag, element.text.strip())]

    found = [
        leaf for group in entry.all("specificVehicleCharacteristics") for leaf in leaves(group)
    ]
    return tuple(leaf for leaf in found if leaf[1] not in ("", "anyVehicle"))


def _overlap(classes: list[VehicleClass]) -> bool:
    """Whether classes by length share lengths, or stand beside classes of another kind."""
    ranges_m = []
    for leaves in classes:
        low_m, high_m = -math.inf, math.inf
        for (_, operator), (tag, text) in pairwise(leaves):
            if tag == "vehicleLength" and re.fullmatch(r"\d+\.?\d*", text):
                is_upper = operator.startswith("less")
                low_m, high_m = (low_m, float(text)) if is_upper else (float(text), high_m)
        ranges_m.append((low_m, high_m))
    if set(ranges_m) == {(-math.inf, math.inf)}:
        return False
    return any(first[1] > second[0] for first, second in pairwise(sorted(ranges_m)))
