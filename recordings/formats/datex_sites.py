"""A DATEX II measurement site, which says what each numbered value of a site means."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from motorway.errors import InputError
from motorway.importers.datex_sides import BOTH_SIDES, FLOW, KINDS, by_side, side_id
from motorway.io.xml_stream import Element
from motorway.readings import MAX_LANE
from motorway.runtime.stored_state import storable
from recordings.formats.datex_classes import ALL_VEHICLES, VehicleClass, class_of, flaw_of, word_of

WHOLE_ROAD, UNNAMED, ONCOMING = "allLanesCompleteCarriageway", "", "opposingLanes"
GROUP = " and "
MAX_VALUES = 1000  # of one site. NDW's largest have about 100
# Of values that differ only in how they were computed, the earliest here is used.
METHODS = (
    "arithmeticAverageOfSamplesInATimePeriod",
    "",
    "harmonicAverageOfSamplesInATimePeriod",
    "medianOfSamplesInATimePeriod",
)
CURE = "Correct the site table, or remove the site from the network."


@storable("SiteChannel", "kind lane vehicles interval_s")
@dataclass(frozen=True)
class Channel:
    """What one of a site's values measures."""

    kind: str
    lane: int | None = None  # None is the whole road
    vehicles: VehicleClass = ()
    interval_s: float | None = None


@storable("SiteChannels", "channels lanes_by_order fault")
@dataclass(frozen=True)
class DatexSite:
    channels: dict[str, Channel | None] = field(default_factory=dict)  # by index; None is not used
    lanes_by_order: bool = False  # the table names no lanes
    fault: str = ""  # why the site cannot be read


@storable("Site", "interval_s kinds lanes")
@dataclass(frozen=True)
class EarlierSite:
    """A site as earlier releases stored it for a live feed."""

    interval_s: float
    kinds: dict[str, str]  # by index
    lanes: dict[int | None, dict[str, dict[VehicleClass, str]]]  # indices, by lane, kind and class

    def upgraded(self, name: str) -> DatexSite:
        channels = {
            index: Channel(kind, lane, vehicles, self.interval_s)
            for lane, by_kind in self.lanes.items()
            for kind, indices in by_kind.items()
            for vehicles, index in indices.items()
        }
        # Such a site repeats the whole road's speed or occupancy under each lane.
        uses = Counter(
            index
            for by_kind in self.lanes.values()
            for indices in by_kind.values()
            for index in indices.values()
        )
        channels |= {
            index: replace(channels[index], lane=None) for index in uses if uses[index] > 1
        }
        flows = {index for index, kind in self.kinds.items() if kind == FLOW}
        if None in self.lanes and flows - channels.keys():
            return DatexSite(
                fault=f"an earlier release kept only one of the flows of site {name}. "
                "Put the site table again."
            )
        return DatexSite({index: channels.get(index) for index in self.kinds})


SiteTable = dict[str, dict[str, DatexSite]]  # by the detector's id, and the site's version


class _Listed(NamedTuple):
    """A value as the table describes it."""

    kind: str
    lane: str
    vehicles: VehicleClass
    interval_s: float | None
    method: str


def read_site(record: Element, side: str | None = None) -> DatexSite:
    """The site, or one direction of it. One that cannot be read carries its fault."""
    try:
        return _site(record, side)
    except InputError as error:
        return DatexSite(fault=str(error))


def lane_number(lanes: list[Element]) -> int | None:
    """The number that these elements give, if they name a single lane by one."""
    return _number(_label(lanes))


def _site(record: Element, side: str | None) -> DatexSite:
    by_direction = {name: _listed(record, own) for name, own in by_side(record).items()}
    listed = _one_direction(record, by_direction, side)
    stated = record.find("measurementSiteNumberOfLanes")
    lane_count = int(stated.number()) if stated and stated.number() > 0 else None
    if lane_count == sum(map(_lane_count, by_direction.values())):  # it may span both directions
        lane_count = _lane_count(listed)
    named = _with_lanes(record, listed, lane_count)
    used = _without_partial_classes(_without_alternatives(named))
    used = _without_partial_lanes(used, lane_count)
    numbers = _numbered({value.lane for value in used.values()})
    channels: dict[str, Channel | None] = {
        entry.get("index"): None for entry in record.all("measurementSpecificCharacteristics")
    }
    for index, value in used.items():
        channels[index] = Channel(value.kind, numbers[value.lane], value.vehicles, value.interval_s)
    return DatexSite(channels, max(_repeats(listed).values(), default=0) > 1)


def _listed(record: Element, entries: list[Element]) -> dict[str, _Listed]:
    """The flows, speeds and occupancies, in the order of their indices."""
    if len(entries) > MAX_VALUES:
        raise record.error(f"site {record.get('id')} has over {MAX_VALUES:,} values. {CURE}")
    listed: dict[str, _Listed] = {}
    for entry in entries:
        index, period = entry.get("index"), entry.find("period")
        value = _Listed(
            entry.text_of("specificMeasurementValueType") or "",
            _label(list(entry.all("specificLane"))),
            class_of(entry, "specificVehicleCharacteristics", "axleCharacteristics"),
            period.number() if period and period.number() > 0 else None,
            entry.text_of("computationMethod") or "",
        )
        if listed.setdefault(index, value) != value:
            raise entry.error(f"site {record.get('id')} has the index {index} twice. {CURE}")
    own = {index: value for index, value in listed.items() if value.lane != ONCOMING}
    return dict(sorted(own.items(), key=lambda pair: (len(pair[0]), pair[0])))


def _one_direction(
    record: Element, by_direction: dict[str, dict[str, _Listed]], side: str | None
) -> dict[str, _Listed]:
    name, sides = record.get("id"), list(by_direction)
    if side in by_direction:
        return by_direction[side]
    if side is None and len(sides) == 1 and sides[0] not in BOTH_SIDES:
        return by_direction[sides[0]]
    ids = " or ".join(side_id(name, own) if own else name for own in sides[:4])
    if side:
        problem = f"has no values for {side}"
    elif len(sides) > 1:
        problem = f"measures {' and '.join(sides[:4])} traffic"
    else:
        raise record.error(
            f"site {name} measures both directions together. Remove it from the network, or "
            f"give its detector the id {ids} if it does lie on one carriageway."
        )
    raise record.error(f"site {name} {problem}. Give its detector the id {ids}.")


def _label(lanes: list[Element]) -> str:
    """Version 2 names a lane. Version 3 gives a number or a use, and may list several."""
    names = set()
    for lane in lanes:
        number = lane.text_of("laneNumber")
        names.add(f"lane{number}" if number else word_of(lane.find("laneUsage") or lane))
    return WHOLE_ROAD if WHOLE_ROAD in names else GROUP.join(sorted(names - {UNNAMED}))


def _number(label: str) -> int | None:
    return int(label[4:]) if re.fullmatch(r"lane0?[1-9][0-9]?", label) else None


def _repeats(listed: dict[str, _Listed]) -> Counter[_Listed]:
    """How often each description without a lane is there."""
    return Counter(value for value in listed.values() if value.lane == UNNAMED)


def _lane_names(listed: dict[str, _Listed]) -> set[str]:
    names = {name for value in listed.values() for name in value.lane.split(GROUP)}
    return names - {UNNAMED, WHOLE_ROAD}


def _lane_count(listed: dict[str, _Listed]) -> int:
    return max([len(_lane_names(listed)), *_repeats(listed).values()])


def _with_lanes(
    record: Element, listed: dict[str, _Listed], lane_count: int | None
) -> dict[str, _Listed]:
    """Gives each value one lane, or the whole road."""
    name, repeats, names = record.get("id"), _repeats(listed), _lane_names(listed)
    # NDW's version 3 names no lanes, and repeats each value once for every lane.
    for value, count in repeats.items():
        if count > 1 and (names or count != lane_count or count > MAX_LANE):
            known = f"it has {lane_count} lanes" if lane_count else "it states no number of lanes"
            raise record.error(
                f"site {name} has {count} values of {value.kind} that differ only by their index, "
                f"and {'others name their lanes' if names else known}. {CURE}"
            )
    place = record.find("measurementSiteLocation")
    own_lane = _label(list(place.all("lane"))) if place and lane_count in (None, 1) else UNNAMED
    seen, placed = Counter[_Listed](), {}
    for index, value in listed.items():
        lane = value.lane
        if repeats[value] > 1:
            seen[value] += 1
            lane = f"lane{seen[value]}"
        elif lane == UNNAMED:
            lane = own_lane if _number(own_lane) and not names else WHOLE_ROAD
        elif GROUP in lane:
            if lane.count(GROUP) + 1 < max(len(names), lane_count or 0):
                raise record.error(
                    f"site {name} has one value for {lane[:80]}, beside other lanes, which cannot "
                    "be read. Remove the site from the network."
                )
            lane = WHOLE_ROAD
        placed[index] = value._replace(lane=lane)
    return placed


def _without_alternatives(listed: dict[str, _Listed]) -> dict[str, _Listed]:
    """Where a lane's quantity comes in several ways, keeps the shortest period's plain mean."""

    def rank(value: _Listed) -> tuple[float, int]:
        method = METHODS.index(value.method) if value.method in METHODS else len(METHODS)
        return value.interval_s or math.inf, method

    ranks = defaultdict(list)
    for value in listed.values():
        ranks[value.kind, value.lane, value.vehicles].append(rank(value))
    best = {meaning: min(own) for meaning, own in ranks.items()}
    shortest_s: dict[tuple[str, str], float] = {}
    for (kind, lane, _), (interval_s, _) in best.items():
        shortest_s[kind, lane] = min(interval_s, shortest_s.get((kind, lane), math.inf))
    return {
        index: value
        for index, value in listed.items()
        if rank(value) == best[value.kind, value.lane, value.vehicles]
        and rank(value)[0] == shortest_s[value.kind, value.lane]
    }


def _without_partial_classes(listed: dict[str, _Listed]) -> dict[str, _Listed]:
    """A lane's values for some vehicles give way to the road's for all, and the other way round."""
    classes = defaultdict(set)
    for value in listed.values():
        classes[value.kind, value.lane].add(value.vehicles)
    complete = {key for key, own in classes.items() if ALL_VEHICLES in own or not flaw_of(own)}
    levels = {(kind, lane == WHOLE_ROAD) for kind, lane in complete}
    return {
        index: value
        for index, value in listed.items()
        if (value.kind, value.lane) in complete
        or (value.kind, value.lane != WHOLE_ROAD) not in levels
    }


def _without_partial_lanes(
    listed: dict[str, _Listed], lane_count: int | None
) -> dict[str, _Listed]:
    """Keeps either the lanes' flows or the whole road's: the lanes', if each lane has one."""
    lanes = {
        kind: {value.lane for value in listed.values() if value.kind == kind} for kind in KINDS
    }
    if WHOLE_ROAD not in lanes[FLOW]:
        return listed
    complete = {kind for kind in KINDS if len(lanes[kind] - {WHOLE_ROAD}) >= (lane_count or 2)}
    if FLOW in complete:
        return {
            index: value
            for index, value in listed.items()
            if (value.kind, value.lane) != (FLOW, WHOLE_ROAD)
        }
    return {
        index: value
        for index, value in listed.items()
        if value.lane == WHOLE_ROAD or value.kind in complete
    }


def _numbered(labels: set[str]) -> dict[str, int | None]:
    """Lanes with a name, such as hardShoulder, follow the numbered ones."""
    numbers = {label: number for label in labels if (number := _number(label))}
    for name in sorted(labels - {WHOLE_ROAD, *numbers}):
        numbers[name] = min(MAX_LANE, max(numbers.values(), default=0) + 1)
    return {WHOLE_ROAD: None, **numbers}
