"""DATEX II v2 and v3 measured data, read with any site table in the same list of files."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

import polars as pl

from motorway.errors import InputError
from motorway.io.xml_stream import Element, checked_interval_s, elements
from motorway.readings import Reading
from recordings.formats.datex_sites import (
    ALL_VEHICLES,
    FLOW,
    OCCUPANCY,
    SPEED,
    DatexSite,
    IndexByClass,
    read_site,
)
from recordings.rows import ReadContext, Row, in_pieces, measured

RECORDS, MEASUREMENTS = ("measurementSiteRecord", "measurementSite"), "siteMeasurements"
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
FAULTS = ("measurementEquipmentFault", "physicalQuantityFault")
SHARE_TO_END = {"start": 1.0, "beginTime": 1.0, "middleTime": 0.5, "end": 0.0, "endTime": 0.0}
# Without a site table, each kind of value is its own index.
UNLISTED: dict[int | None, dict[str, IndexByClass]] = {
    None: {kind: {ALL_VEHICLES: kind} for kind in VALUE_TAGS}
}

Values = dict[str, float | None]  # by index


def read(paths: list[Path], context: ReadContext) -> Iterator[pl.DataFrame]:
    data_paths = read_sites(paths, context)
    if paths and not data_paths:
        raise InputError(f"{paths[0]}: a site table holds no readings. Add the measured data.")
    for path in data_paths:
        yield from in_pieces(_rows(path, context))


def read_sites(paths: list[Path], context: ReadContext) -> list[Path]:
    """Puts the site tables into the context, and returns the files of measured data."""
    data_paths = []
    for path in paths:
        element = None
        for element in islice(elements(path, [*RECORDS, MEASUREMENTS]), 1, None):
            if element.tag == MEASUREMENTS:
                data_paths.append(path)
                break
            if element.get("id") in context.ids:
                site = read_site(element, context.map.interval_s)
                versions, version = context.sites[element.get("id")], element.get("version", "")
                # Of two copies of one record, the fuller counts.
                versions[version] = max(
                    site, versions.get(version, site), key=lambda record: len(record.kinds)
                )
        if element is None:
            raise InputError(
                f"{path}: it holds neither DATEX II measured data nor a site table. "
                "Is this the right file?"
            )
    return data_paths


def _rows(path: Path, context: ReadContext) -> Iterator[Row]:
    name, has_known = None, False
    for element in islice(elements(path, [MEASUREMENTS]), 1, None):
        reference = element.find("measurementSiteReference")
        if reference is None:
            raise element.error("it names no site. Export the file again.")
        if context.knows(name := reference.get("id")):
            has_known = True
            yield from _site_rows(element, reference, context)
    if not has_known:
        raise context.foreign(path, name)


def _site_rows(element: Element, reference: Element, context: ReadContext) -> Iterator[Row]:
    name, site = reference.get("id"), _listed_site(reference, context)
    stated_s = site.interval_s if site else context.map.interval_s
    by_interval: dict[tuple[datetime, float], Values] = defaultdict(dict)
    entries = [child for tag in ENTRIES for child in element.all(tag)]
    for entry in entries:
        found = {
            kind: holder for kind, tags in VALUE_TAGS.items() if (holder := _holder(entry, *tags))
        }
        for index, kind in _meanings(entry, list(found), name, site).items():
            values = by_interval[_interval(element, entry, name, stated_s, context)]
            if index in values and not site:
                raise _needs_table(element, name, "it has several values of one kind")
            values[index] = _number(entry, found[kind], context) if kind in found else None
    if site and (
        unknown := [n for child in entries if (n := child.get("index")) not in site.kinds]
    ):
        listed = ", ".join(unknown)
        context.warn(f"Site {name}: values {listed} are not in the site table, so left out.")
    lanes = site.lanes if site else UNLISTED
    for (time, interval_s), values in by_interval.items():
        for lane, indices in lanes.items():
            yield time, interval_s, Reading(name, *_combined(indices, values), lane=lane)
    if not by_interval:
        context.unused_data.unused["they hold no flow, speed or occupancy"] += 1


def _listed_site(reference: Element, context: ReadContext) -> DatexSite | None:
    name, version = reference.get("id"), reference.get("version", "")
    if not (versions := context.sites[name]):
        return None
    if version not in versions:
        stated, version = version, list(versions)[-1]
        context.warn(f"Site {name} is version {stated} in the data, but {version} in the table.")
    return versions[version]


def _meanings(
    entry: Element, found: list[str], name: str, site: DatexSite | None
) -> dict[str, str]:
    """The kinds of value that an entry stands for, by their indices."""
    if site is None:
        return {kind: kind for kind in found}
    index = entry.get("index")
    if (kind := site.kinds.get(index)) not in VALUE_TAGS:
        return {}
    if found and kind not in found:
        raise entry.error(
            f"value {index} of site {name} is not as its site table says. "
            "Give the site table of the same date."
        )
    return {index: kind}


def _needs_table(element: Element, name: str, cause: str, other_cure: str = "") -> InputError:
    return element.error(
        f"no site table describes site {name}, and {cause}. Add the MeasurementSiteTable that "
        f"holds it to the list of files{other_cure}."
    )


def _holder(element: Element, parent: str, tag: str) -> Element | None:
    """The element that has the value as a child."""
    for child in element.children:
        if child.tag == tag:
            return element
        if child.tag in (*ENTRIES, "basicData", parent) and (found := _holder(child, parent, tag)):
            return found
    return None


def _number(entry: Element, holder: Element, context: ReadContext) -> float | None:
    flags = {holder.text_of("dataError"), entry.text_of("dataError"), entry.text_of("forecast")}
    if flags & {"true", "1"} or any(map(entry.find, FAULTS)):
        context.unused_data.unused["their supplier marks them as faulty or forecast"] += 1
        return None
    tags = [tag for _, tag in VALUE_TAGS.values()]
    return measured(next(child for child in holder.children if child.tag in tags).number())


def _interval(
    element: Element, entry: Element, name: str, interval_s: float | None, context: ReadContext
) -> tuple[datetime, float]:
    """The end and length of a value's interval. The value's own times override its site's."""
    default, own = (
        element.find("measurementTimeDefault"),
        entry.find("measurementOrCalculationTime"),
    )

    def said(tag: str) -> str | None:
        return next(
            (text for source in (own, default) if source and (text := source.text_of(tag))), None
        )

    def time_of(stamp: str) -> datetime:
        try:
            return context.time_of(stamp)
        except ValueError as error:
            raise element.error(f"its time '{stamp[:40]}' {error}") from None

    if (start := said("startOfPeriod")) and (end := said("endOfPeriod")):
        length_s = (time_of(end) - time_of(start)).total_seconds()
        return time_of(end), checked_interval_s(entry, length_s)
    if period := entry.find("measurementOrCalculationPeriod"):
        interval_s = checked_interval_s(period, period.number())
    if interval_s is None:
        other_cure = ", or give interval_s in a map file"
        raise _needs_table(element, name, "its interval is unknown", other_cure)
    stamps = (
        source.text_of("timeValue") or source.text.strip() for source in (own, default) if source
    )
    time = time_of(next(filter(None, stamps), ""))
    share = SHARE_TO_END.get(said("timeMeaning") or "", SHARE_TO_END[context.map.datex_stamp])
    return time + timedelta(seconds=share * interval_s), interval_s


def _combined(
    indices: dict[str, IndexByClass], values: Values
) -> tuple[float | None, float | None, float | None]:
    """A lane's flow, speed and occupancy. The value for all vehicles wins over the classes'."""
    flows, speeds, occupancies = (
        {vehicles: values.get(index) for vehicles, index in indices.get(kind, {}).items()}
        for kind in (FLOW, SPEED, OCCUPANCY)
    )
    flow_vph, speed_kmh = flows.get(ALL_VEHICLES), speeds.get(ALL_VEHICLES)
    # With one class unknown, the sum of the others would pass for the whole flow.
    if flows and ALL_VEHICLES not in flows and None not in flows.values():
        flow_vph = sum(it or 0 for it in flows.values())
    if ALL_VEHICLES not in speeds:
        pairs = [
            (flow, speed)
            for vehicles, speed in speeds.items()
            if speed and (flow := flows.get(vehicles))
        ]
        if pairs:
            speed_kmh = sum(flow * speed for flow, speed in pairs) / sum(flow for flow, _ in pairs)
    return flow_vph, speed_kmh, occupancies.get(ALL_VEHICLES)
