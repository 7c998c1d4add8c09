"""DATEX II v2 and v3 measured data, read with any site table in the same list of files."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

import polars as pl

from motorway.errors import InputError, listing
from motorway.importers.datex_sides import FLOW, OCCUPANCY, RECORDS, SPEED, meanings_of
from motorway.io.xml_stream import Element, checked_interval_s, elements
from motorway.readings import Reading
from recordings.formats.bad_detectors import BadDetectors
from recordings.formats.datex_classes import (
    ALL_VEHICLES,
    VehicleClass,
    class_of,
    flaw_of,
    mean_speed_kmh,
    total_of,
    word_of,
)
from recordings.formats.datex_sites import CURE, Channel, DatexSite, lane_number, read_site
from recordings.rows import ReadContext, Row, in_pieces, measured

MEASUREMENTS, STATUS = "siteMeasurements", "informationStatus"
ROOTS = (
    *("Envelope", "d2LogicalModel", "messageContainer", "payload", "measurementSiteTable"),
    *RECORDS,
)
ENTRIES = ("measuredValue", "physicalQuantity")  # in version 2, and in version 3
# The same tags also hold usual flows, top speeds and shares of lorries, under other parents.
VALUE_TAGS = {
    FLOW: ("vehicleFlow", "vehicleFlowRate"),
    SPEED: ("averageVehicleSpeed", "speed"),
    OCCUPANCY: ("occupancy", "percentage"),
}
OTHER_FLOWS = ("axleFlow", "pcuFlow", "percentageLongVehicles", "normallyExpectedFlow")
FAULTS = ("measurementEquipmentFault", "physicalQuantityFault")
MARKED = "their supplier marks them as faulty or forecast"
OWN_CLASS = ("forVehiclesWithCharacteristicsOf", "axleCharacteristics")
TRUE = ("true", "1")
SHARE_TO_END = {"start": 1.0, "beginTime": 1.0, "middleTime": 0.5, "end": 0.0, "endTime": 0.0}

Span = tuple[datetime, float]  # an interval's end, and its length in seconds
Slot = tuple[int | None, str, VehicleClass]  # a lane, a kind and a class, which have one value
LaneValues = dict[str, dict[VehicleClass, float | None]]  # by kind and class


def read(paths: list[Path], context: ReadContext) -> Iterator[pl.DataFrame]:
    publications = Publications(context)
    data_paths = publications.read_sites(paths)
    if paths and not data_paths:
        raise InputError(f"{paths[0]}: a site table holds no readings. Add the measured data.")
    for path in data_paths:
        yield from in_pieces(publications.rows(path))


class Publications:
    """The DATEX II files of one recording. A site that cannot be read is named and left out."""

    def __init__(self, context: ReadContext) -> None:
        self._context = context
        self._detectors: dict[str, list[tuple[str, str | None]]] = defaultdict(list)  # by site
        for name in sorted(context.ids):
            for site, side in meanings_of(name):
                self._detectors[site].append((name, side))

    def read_sites(self, paths: list[Path]) -> list[Path]:
        """Puts the site tables into the context, and returns the files of measured data."""
        data_paths, sites = [], dict[tuple[str, str], DatexSite]()
        for path in paths:
            element = None
            for element in self._elements(path, [*RECORDS, MEASUREMENTS]):
                if element.tag == MEASUREMENTS:
                    data_paths.append(path)
                    break
                if not (site_id := element.get("id", "")):
                    error = element.error("it has no id, so is left out.")
                    self._context.warn_once("id", "", str(error))
                for name, side in self._detectors.get(site_id, ()):
                    site, key = read_site(element, side), (name, element.get("version", ""))
                    sites[key] = _fuller(element, site, sites.get(key, site))
            if element is None:
                raise InputError(
                    f"{path}: it holds neither DATEX II measured data nor a site table. "
                    "Is this the right file?"
                )
        for (name, version), site in sites.items():
            self._context.sites[name][version] = site
        return data_paths

    def rows(self, path: Path) -> Iterator[Row]:
        context, example = self._context, None
        bad = BadDetectors(context, "their site cannot be read")
        latest: dict[str, list[Row]] = {}
        for element in self._elements(path, [MEASUREMENTS]):
            reference = element.find("measurementSiteReference")
            if reference is None or not (site_id := reference.get("id", "")):
                error = element.error("it names no site. Export the file again.")
                bad.note_nameless(error, "they name no site")
                continue
            example = site_id
            for name, side in self._detectors.get(site_id, [(site_id, None)]):
                if not context.knows(name):
                    continue
                with bad.reading(name):
                    site = self._listed_site(name, reference.get("version", ""))
                    rows = _SiteValues(element, name, side, site, context).rows()
                    if _disagree(latest.get(name, []), rows):
                        problem = (
                            f"site {name} is there twice for one time, with other values, so the "
                            "control loop sets both aside. Ask its supplier which holds."
                        )
                        context.warn_once("twice", name, str(element.error(problem)))
                    latest[name] = rows
                    yield from rows
        bad.end_file(path, example)

    def _elements(self, path: Path, tags: Collection[str]) -> Iterator[Element]:
        for element in islice(elements(path, [*tags, STATUS]), 1, None):
            if element.tag != STATUS:
                yield element
            elif (status := word_of(element)[:40]) != "real":
                self._context.warn_once(
                    STATUS,
                    status,
                    f"{path}: its {STATUS} is '{status}', not 'real', so its values may be made "
                    "up. Ask its supplier for the real feed.",
                )

    def _listed_site(self, name: str, version: str) -> DatexSite:
        if not (versions := self._context.sites.get(name)):
            return DatexSite()
        if version not in versions:
            stated, version = version, list(versions)[-1]
            self._context.warn(
                f"Site {name} is version {stated} in the data, but {version} in the table."
            )
        if fault := versions[version].fault:
            raise InputError(fault)
        return versions[version]


def _fuller(record: Element, site: DatexSite, earlier: DatexSite) -> DatexSite:
    """Of two copies of one record, one may have been cut short. They must not disagree."""
    if earlier.fault or site.fault:
        return earlier if earlier.fault else site
    short, full = sorted((site, earlier), key=lambda copy: len(copy.channels))
    if short.channels.items() <= full.channels.items():
        return full
    problem = f"site {record.get('id')} is there twice, with one version but other values."
    return DatexSite(fault=str(record.error(f"{problem} Give only the site table that holds.")))


def _disagree(earlier: list[Row], later: list[Row]) -> bool:
    """Two records of one site may also share its values out between them."""
    known = {(end, length_s, reading.lane): reading for end, length_s, reading in earlier}
    return any(
        None not in pair and pair[0] != pair[1]
        for end, length_s, reading in later
        for pair in zip(reading, known.get((end, length_s, reading.lane), reading), strict=True)
    )


class _SiteValues:
    """One siteMeasurements. Each value takes its meaning from the table, unless it has its own."""

    def __init__(
        self, element: Element, name: str, side: str | None, site: DatexSite, context: ReadContext
    ) -> None:
        self._element, self._name, self._site, self._context = element, name, site, context
        self._values: dict[Span, dict[Slot, tuple[str, float | None]]] = defaultdict(dict)
        self._default_time = element.find("measurementTimeDefault")
        if side and not site.channels:
            raise self._needs_table("only that shows the direction of its values")

    def rows(self) -> list[Row]:
        unknown = []
        for entry in (child for tag in ENTRIES for child in self._element.all(tag)):
            if self._site.channels and entry.get("index") not in self._site.channels:
                unknown.append(entry.get("index"))
                continue
            self._take(entry)
        if unknown:
            self._context.warn(
                f"Site {self._name}: values {listing(unknown, 20)} are not in the site table, "
                "so left out."
            )
        if not self._values:
            self._context.unused_data.unused["they hold no flow, speed or occupancy"] += 1
        return [(*span, reading) for span in self._values for reading in self._readings(span)]

    def _take(self, entry: Element) -> None:
        index, lane, objection = entry.get("index", ""), _own_lane(entry), _objection(entry)
        for data in list(entry.all("basicData")) or [entry]:  # a time profile has several
            holders, has_class = _holders(data), any(map(data.find, OWN_CLASS))
            for channel in self._channels(entry, data, list(holders)):
                values = self._values[self._span(data, channel.interval_s)]
                if (kind := channel.kind) not in holders:  # as a density, in place of occupancy
                    continue
                vehicles = class_of(data, *OWN_CLASS) if has_class else channel.vehicles
                slot = lane or channel.lane, kind, vehicles
                if slot in values and not self._site.channels:
                    raise self._needs_table("it has several values of one kind")
                found = index, self._number(holders[kind], kind, objection)
                if (other := values.setdefault(slot, found)) != found:
                    indices = " and ".join(dict.fromkeys((other[0], index)))
                    raise entry.error(
                        f"site {self._name} has two values of {kind} for one lane, class of "
                        f"vehicles and time, at index {indices}. Ask its supplier which holds."
                    )

    def _channels(self, entry: Element, data: Element, kinds: list[str]) -> list[Channel]:
        if not self._site.channels:
            return [Channel(kind) for kind in kinds]
        if (channel := self._site.channels[index := entry.get("index")]) is None:
            return []
        # Flows of axles and of vehicles look alike in the table, where they would pass for lanes.
        is_no_lane = self._site.lanes_by_order and any(map(data.find, OTHER_FLOWS))
        if channel.kind not in kinds and (kinds or is_no_lane):
            raise entry.error(
                f"value {index} of site {self._name} is not as its site table says. "
                "Give the site table of the same date."
            )
        return [channel]

    def _number(self, holder: Element, kind: str, objection: str | None) -> float | None:
        if objection or holder.text_of("dataError") in TRUE:
            self._context.unused_data.unused[objection or MARKED] += 1
            return None
        if kind == SPEED and holder.get("numberOfInputValuesUsed", "") == "0":
            return None  # some suppliers write 0 km/h for an empty lane
        value = next(child for child in holder.children if child.tag == VALUE_TAGS[kind][1])
        return measured(value.number())

    def _span(self, data: Element, listed_s: float | None) -> Span:
        """A value's own time overrides its site's."""
        own = data.find("measurementOrCalculationTime")
        sources = list(filter(None, (own, self._default_time)))
        stamp, start, end = next(filter(any, map(_stamps, sources)), ("", "", ""))
        if start and end:
            length_s = (self._time(end) - self._time(start)).total_seconds()
            return self._time(end), checked_interval_s(data, length_s)
        period = data.find("measurementOrCalculationPeriod")
        interval_s = period.number() if period else listed_s or self._context.map.interval_s
        if interval_s is None and self._site.channels:
            raise data.error(
                f"the site table gives site {self._name} no period, so its interval is unknown. "
                "Give interval_s in a map file."
            )
        if interval_s is None:
            raise self._needs_table("its interval is unknown", ", or give interval_s in a map file")
        meaning = next(filter(None, (source.text_of("timeMeaning") for source in sources)), "")
        if start or end:
            stamp, meaning = start or end, "start" if start else "end"
        share = SHARE_TO_END.get(meaning, SHARE_TO_END[self._context.map.datex_stamp])
        to_end = timedelta(seconds=share * checked_interval_s(data, interval_s))
        return self._time(stamp) + to_end, interval_s

    def _time(self, stamp: str) -> datetime:
        try:
            return self._context.time_of(stamp)
        except ValueError as error:
            raise self._element.error(f"its time '{stamp[:40]}' {error}") from None

    def _readings(self, span: Span) -> Iterator[Reading]:
        lanes: dict[int | None, LaneValues] = defaultdict(lambda: defaultdict(dict))
        given = {index for index, _ in self._values[span].values()}
        for index, channel in self._site.channels.items():
            if channel and index not in given:
                lanes[channel.lane][channel.kind][channel.vehicles] = None
        for (lane, kind, vehicles), (_, value) in self._values[span].items():
            lanes[lane][kind][vehicles] = value
        by_lane = {lane: self._reading(lane, values) for lane, values in lanes.items()}
        whole = by_lane.pop(None, Reading(self._name))
        if by_lane and not lanes[None][FLOW]:
            for reading in by_lane.values():
                yield _filled(reading, [whole], lanes[reading.lane])
        else:
            yield _filled(whole, list(by_lane.values()), lanes[None])

    def _reading(self, lane: int | None, values: LaneValues) -> Reading:
        for kind, classes in values.items():
            if classes and ALL_VEHICLES not in classes and (flaw := flaw_of(classes)):
                cause = f"the vehicle classes of site {self._name} {flaw}, and it has no total"
                if kind == FLOW:
                    raise self._element.error(f"{cause}, so its flow is unknown. {CURE}")
                self._context.warn(f"Values of {kind} are left out, as {cause}.")
        flows = values[FLOW]
        speed_kmh = mean_speed_kmh(values[SPEED], flows)
        return Reading(
            self._name, total_of(flows), speed_kmh, total_of(values[OCCUPANCY]), lane=lane
        )

    def _needs_table(self, cause: str, other_cure: str = "") -> InputError:
        return self._element.error(
            f"no site table describes site {self._name}, and {cause}. Add the "
            f"MeasurementSiteTable that holds it to the list of files{other_cure}."
        )


def _own_lane(entry: Element) -> int | None:
    place = entry.find("pertinentLocation")
    return lane_number(list(place.all("lane") if place else entry.all("measurementLanesOverride")))


def _objection(entry: Element) -> str | None:
    """Why none of its values is a measurement of our traffic."""
    if entry.text_of("forecast") in TRUE or any(map(entry.find, FAULTS)):
        return MARKED
    return "their lane is running the other way" if entry.text_of("reversedFlow") in TRUE else None


def _holders(data: Element) -> dict[str, Element]:
    """By kind, the element that has the value as a child."""

    def holder(element: Element, parent: str, tag: str) -> Element | None:
        for child in element.children:
            if child.tag == tag:
                return element
            if child.tag in (*ENTRIES, parent) and (found := holder(child, parent, tag)):
                return found
        return None

    if any(text.endswith("IndividualVehicleDataValues") for text in data.attributes.values()):
        return {}  # its speed is one vehicle's
    return {kind: found for kind, tags in VALUE_TAGS.items() if (found := holder(data, *tags))}


def _stamps(time: Element) -> tuple[str, str, str]:
    """The stamp, and the start and end of the period. Each may be empty."""
    stamp, start, end = map(time.text_of, ("timeValue", "startOfPeriod", "endOfPeriod"))
    return stamp or time.text.strip(), start or "", end or ""


def _filled(reading: Reading, others: list[Reading], own: LaneValues) -> Reading:
    """A lane takes the whole road's speed or occupancy if it has none, and the road its lanes'."""

    def mean(values: list[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        return sum(known) / len(known) if known else None

    if not own[SPEED]:  # a speed of 0 is that of a lane in which nothing passed
        reading = reading._replace(speed_kmh=mean([other.speed_kmh or None for other in others]))
    if not own[OCCUPANCY]:
        reading = reading._replace(occupancy_pct=mean([other.occupancy_pct for other in others]))
    return reading
