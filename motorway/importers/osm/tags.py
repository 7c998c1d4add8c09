"""What a way's tags say about its traffic, as OpenStreetMap's wiki defines them."""

import re
from statistics import median
from typing import NamedTuple

from motorway.files.network import MAX_LANES
from motorway.units import KM_PER_MILE

Tags = dict[str, str]

RAMPS = ("motorway_link", "trunk_link")
ROADS = ("motorway", "trunk", *RAMPS)
STREETS = ("primary", "secondary", "tertiary", "unclassified", "residential", "road")
SERVICES = ("service", "services", "rest_area")
STAGES = ("proposed", "planned", "construction", "disused", "abandoned", "razed", "demolished")

CARS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific key comes first
BUSES = ("bus", "psv", "taxi")
CLOSED = {"no", "private", "emergency", "agricultural", "forestry", "delivery", "military", *BUSES}
OPPOSITE = {"forward": "backward", "backward": "forward"}
SIDES_BY_ONEWAY = {
    **dict.fromkeys(("yes", "true", "1"), ("forward",)),
    **dict.fromkeys(("-1", "reverse"), ("backward",)),
    **dict.fromkeys(("no", "false", "0"), ("forward", "backward")),
}

UNLIMITED_KMH = 130.0  # the advised speed on German motorways
HIGHEST_LIMIT_KMH = 200
KMH_PER_UNIT = {"": 1, "km/h": 1, "kmh": 1, "kph": 1, "mph": KM_PER_MILE, "knots": 1.852}
ZONE_KEYS = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")
# The limits that a code like FR:motorway stands for: by kind of road, the countries with each.
LEGAL_LIMITS = {
    "motorway": {
        "none": "de",
        "140": "bg pl",
        "130": "at cz dk fr gr hr hu it lt lu nl ro rs si sk ua",
        "120": "be ch es fi ie pt za",
        "110": "by no ru se",
        "70 mph": "gb uk",
    },
    "trunk": {"100": "at ch nl ro"},
    "rural": {"100": "at de za", "90": "cz es hu it pl pt ro ru sk ua", "80": "ch dk fi fr nl no"},
    "urban": {"60": "by ru za", "50": "at ch cz de dk es fi fr hu it nl no pl pt ro sk ua"},
    "nsl_dual": {"70 mph": "gb uk"},
    "nsl_single": {"60 mph": "gb uk"},
}
LIMIT_BY_CODE = {
    f"{country}:{kind}": limit
    for kind, limits in LEGAL_LIMITS.items()
    for limit, countries in limits.items()
    for country in countries.split()
}
CONDITIONAL = re.compile(
    rf"(lanes(:(bus|psv))?|maxspeed|oneway|{'|'.join(CARS + BUSES)})"
    r"(:lanes)?(:forward|:backward)?:conditional"
)


def values(tags: Tags, key: str) -> list[str]:
    """A tag may hold several, as in `ref=A 9;E 45`."""
    return [value.strip() for value in tags.get(key, "").split(";") if value.strip()]


def road_kind(tags: Tags) -> str | None:
    """The kind of motorway or ramp that a way is, or will be, or was."""
    kind = tags.get("highway")
    if kind is None or kind in STAGES:
        keys = (*([kind] if kind else []), *(f"{stage}:highway" for stage in STAGES))
        kind = next((tags[key] for key in keys if key in tags), None)
    return kind if kind in ROADS else None


def unused_stage(tags: Tags) -> str | None:
    """The stage of its life, like `construction`, in which a road or a signal is not in use."""
    for stage in STAGES:
        is_prefixed = f"{stage}:highway" in tags and "highway" not in tags
        if is_prefixed or tags.get("highway") == stage or tags.get(stage) == "yes":
            return stage
    return None


def is_barrier(node_tags: Tags) -> bool:
    """Whether a node, such as the gate of an emergency access, keeps cars out."""
    access = next((node_tags[key] for key in CARS if key in node_tags), "")
    return "barrier" in node_tags and _is_closed(access)


def sides(tags: Tags) -> tuple[str, ...]:
    """The directions in which traffic runs along a way."""
    is_implied = road_kind(tags) in ("motorway", "motorway_link")
    is_implied |= tags.get("junction") in ("roundabout", "circular")
    return SIDES_BY_ONEWAY.get(_oneway(tags)) or SIDES_BY_ONEWAY["yes" if is_implied else "no"]


def is_reversible(tags: Tags) -> bool:
    return _oneway(tags) in ("reversible", "alternating")


def _oneway(tags: Tags) -> str:
    keys = ("oneway:motorcar", "oneway:motor_vehicle", "oneway")
    return next((tags[key].lower() for key in keys if key in tags), "")


def _is_closed(access: str) -> bool:
    return {value.strip() for value in access.split(";")} <= CLOSED


class Remark(NamedTuple):
    assumption: str
    detail: str  # such as the tag. Without one, the way is not worth naming
    is_about_speed: bool


class Side:
    """One direction of a way. `lanes` counts those that traffic may use, and is 0 if unknown."""

    def __init__(self, tags: Tags, direction: str) -> None:
        self._tags, self._direction = tags, direction
        self._is_one_way = len(sides(tags)) == 1
        self.remarks: dict[Remark, None] = {}
        all_lanes = self._all_lanes()
        closed = self._closed_by_lane(all_lanes or 0)
        self.lanes = self._open_lanes(all_lanes, closed) if all_lanes else 0
        self.is_open = not all(closed) if closed else not self._is_closed_to_all()
        self.is_open &= bool(self.lanes) or all_lanes is None
        self.limit_kmh = self._limit_kmh(closed)
        self._remark_on_the_rest()

    def _key(self, key: str) -> str:
        """The form of a key that holds for this direction."""
        directed = f"{key}:{self._direction}"
        return directed if self._tags.get(directed) else key

    def _value(self, key: str) -> str:
        return self._tags.get(self._key(key), "").strip().lower()

    def _by_lane(self, key: str) -> list[str]:
        """On a two-way road, a list without a direction does not say whose lanes it means."""
        text = self._value(f"{key}:lanes")
        if not text or not (self._is_one_way or self._key(f"{key}:lanes") != f"{key}:lanes"):
            return []
        return [value.strip() for value in text.split("|")]

    def _remark(self, assumption: str, key: str) -> None:
        tag = f"{key}={' '.join(self._tags[key].split())[:40]}"
        self.remarks[Remark(assumption, tag, "maxspeed" in key or key in ZONE_KEYS)] = None

    def _unreadable(self, key: str) -> None:
        self._remark("Tags that cannot be read are ignored. Correct them in the map", key)

    def _lowest(self, entries: list[float], key: str) -> float:
        if len(set(entries)) > 1:
            self._remark("Of several values in one tag, the lowest counts", key)
        return min(entries)

    def _count(self, key: str) -> int | None:
        if not (text := self._tags.get(key)):
            return None
        numbers = [re.fullmatch(r"\s*([0-9]{1,2})(\.0)?\s*", part) for part in text.split(";")]
        counts = [float(number[1]) for number in numbers if number]
        if len(counts) < len(numbers) or max(counts) > MAX_LANES or (key, text) == ("lanes", "0"):
            self._unreadable(key)
            return None
        return int(self._lowest(counts, key))

    def _all_lanes(self) -> int | None:
        """The lanes in this direction, with those that are reserved or closed."""
        if (own := self._count(f"lanes:{self._direction}")) is not None:
            return own
        if not (total := self._count("lanes")):
            return self._listed_lanes()
        opposite = self._count(f"lanes:{OPPOSITE[self._direction]}")
        rest = total - (opposite or 0) - (self._count("lanes:both_ways") or 0)
        if rest < 1:
            self._remark("Ways whose lanes by direction do not add up have one lane", "lanes")
            return 1
        if self._is_one_way or opposite is not None:
            return rest
        if listed := self._listed_lanes():
            return listed
        if listed := self._listed_lanes(OPPOSITE[self._direction]):
            return max(rest - listed, 1)
        if rest % 2 and rest > 1:
            self._remark(
                "Two-way roads with an odd number of lanes, and no `lanes:forward`, have the "
                "smaller half each way",
                "lanes",
            )
        return max(rest // 2, 1)

    def _listed_lanes(self, direction: str = "") -> int | None:
        """The lanes that tags like `turn:lanes` list, without those for bicycles."""
        ends = (f":lanes:{direction or self._direction}", *[":lanes"] * self._is_one_way)
        lists = {
            key.removesuffix(end): text.split("|")
            for key, text in self._tags.items()
            for end in ends
            if key.endswith(end) and key.removesuffix(end) not in ("note", "source")
        }
        # A single value may be no list at all, and a prefix may tell of lanes to come.
        lengths = [
            len(entries) for key, entries in lists.items() if key.split(":")[0] not in STAGES
        ]
        count = max(lengths, default=0)
        if not 1 < count <= MAX_LANES:
            return None
        return count - lists.get("bicycle", []).count("designated") or None

    def _is_closed_to_all(self) -> bool:
        """To cars and to car pools."""
        access = next(filter(None, map(self._value, CARS)), "")
        return _is_closed(access) and self._value("hov") not in ("designated", "yes")

    def _closed_by_lane(self, all_lanes: int) -> list[bool]:
        """Whether each listed lane is closed to cars, car pools and lorries."""
        lists = {key: self._by_lane(key) for key in (*CARS, *BUSES, "hov", "hgv", "bicycle")}
        closed, count = [], max(map(len, lists.values()))
        # `lanes` leaves cycle lanes out, so in a list of its length they are shared with cars.
        reserving = BUSES if count == all_lanes else (*BUSES, "bicycle")
        for n in range(count and max(count, all_lanes)):
            lane = {key: entries[n] for key, entries in lists.items() if n < len(entries)}
            if lane.get("hov") in ("designated", "yes") or lane.get("hgv") == "designated":
                closed.append(False)
            elif access := next(filter(None, map(lane.get, CARS)), ""):
                closed.append(_is_closed(access))
            else:
                is_reserved = any(lane.get(key) == "designated" for key in reserving)
                closed.append(is_reserved or self._is_closed_to_all())
        return closed

    def _open_lanes(self, all_lanes: int, closed: list[bool]) -> int:
        # A list may also hold cycle lanes and shoulders, which `lanes` does not count.
        lacking = max(sum(closed) - max(len(closed) - all_lanes, 0), 0)
        if not (lacking or any(map(self._by_lane, BUSES))):
            lacking = self._bus_lanes()
        if lacking:
            assumption = "Lanes that are closed to cars, car pools and lorries are not counted"
            self.remarks[Remark(assumption, f"{lacking} of {all_lanes}", False)] = None
        return max(all_lanes - lacking, 0)

    def _bus_lanes(self) -> int:
        """From the tags that count them, and do not say where they lie."""
        counts = []
        for vehicle in BUSES:
            own = self._count(f"lanes:{vehicle}:{self._direction}")
            if own is None and (total := self._count(f"lanes:{vehicle}")):
                opposite = self._count(f"lanes:{vehicle}:{OPPOSITE[self._direction]}")
                is_shared = opposite is None and not self._is_one_way
                own = total // 2 if is_shared else total - (opposite or 0)
                if is_shared and total % 2:
                    self._lacks_direction(f"lanes:{vehicle}")
            counts.append(own or 0)
        edges = ("", ":both", *((":left", ":right") if self._is_one_way else ()))
        return max(*counts, int(any(self._tags.get(f"busway{edge}") == "lane" for edge in edges)))

    def _lacks_direction(self, key: str) -> None:
        self._remark("Tags of two-way roads that name lanes but no direction are ignored", key)

    def _limit_kmh(self, closed: list[bool]) -> float | None:
        """The median of the open lanes' limits, so that a slow exit lane does not set it."""
        key = self._key("maxspeed:motorcar" if self._value("maxspeed:motorcar") else "maxspeed")
        if not self._tags.get(key):
            key = next((zone for zone in ZONE_KEYS if ":" in self._tags.get(zone, "")), key)
        lanes_key, texts = self._key("maxspeed:lanes"), self._by_lane("maxspeed")
        if not texts and len(alike := set(self._value("maxspeed:lanes").split("|"))) == 1:
            texts = list(alike)  # one limit for all, or no list: the direction does not matter
        elif not texts:
            self._lacks_direction(lanes_key)
        if len(texts) == len(closed):
            texts = [text for text, is_closed in zip(texts, closed, strict=True) if not is_closed]
        limits_kmh = [
            self._speed_kmh(text, lanes_key) or self._speed_kmh(self._tags.get(key, ""), key)
            for text in texts
        ]
        known_kmh = [limit_kmh for limit_kmh in limits_kmh if limit_kmh]
        if len(set(known_kmh)) > 1:
            self._remark("Where the lanes' speed limits differ, their median counts", lanes_key)
        return median(known_kmh) if known_kmh else None

    def _speed_kmh(self, text: str, key: str) -> float | None:
        speeds_kmh = []
        for part in (value.strip() for value in text.lower().split(";")):
            if part in LIMIT_BY_CODE:
                self._remark("A code stands for its country's general speed limit for cars", key)
                part = LIMIT_BY_CODE[part]
            # A zone states its limit, as in DE:zone30.
            number = re.fullmatch(r"([a-z]{2}:(?:zone:?)?)?([0-9]{1,3}(?:\.[0-9]+)?) *(.*)", part)
            if number and number[3] in KMH_PER_UNIT:
                unit = "mph" if (number[1] or "").startswith(("gb", "uk", "us")) else number[3]
                if 0 < (speed_kmh := float(number[2]) * KMH_PER_UNIT[unit]) <= HIGHEST_LIMIT_KMH:
                    speeds_kmh.append(speed_kmh)
                    continue
            if part == "none":
                assumption = f"Where there is no speed limit, {UNLIMITED_KMH:g} km/h stands for it"
                self.remarks[Remark(assumption, "", True)] = None
                speeds_kmh.append(UNLIMITED_KMH)
            elif re.fullmatch(r"[a-z]{2}(-\w+)?:[a-z_:]+", part):
                self._remark("Speed limits with an unknown code are ignored. Give a number", key)
            elif part not in ("", "signals", "variable"):
                self._unreadable(key)
        return self._lowest(speeds_kmh, key) if speeds_kmh else None

    def _remark_on_the_rest(self) -> None:
        tags = self._tags
        if "designated" in self._by_lane("hov") or self._value("lanes:hov") not in ("", "0"):
            assumption = "HOV lanes within the carriageway count as ordinary lanes"
            self.remarks[Remark(assumption, "", False)] = None
        if tags.get("oneway") and _oneway(tags) not in SIDES_BY_ONEWAY:
            self._unreadable("oneway")
        if tags.get("construction") in ROADS:
            self._remark(
                "Where `highway` says that a way is built, `construction` is ignored",
                "construction",
            )
        for key in (*CARS, *BUSES):
            if tags.get(f"{key}:lanes") and not self._by_lane(key):
                self._lacks_direction(f"{key}:lanes")
        for key in filter(CONDITIONAL.fullmatch, tags):
            if OPPOSITE[self._direction] not in key:
                self._remark("Tags that hold only at times are not applied", key)
