"""DATEX II v2 measured data, read with the site table that comes in the same list of files."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path

import polars as pl

from motorway.errors import InputError
from motorway.readings import Reading
from recordings.formats.datex_sites import (
    ALL_VEHICLES,
    FLOW,
    OCCUPANCY,
    SPEED,
    Indices,
    Site,
    Sites,
    read_site,
)
from recordings.rows import Context, Row, in_pieces, measured
from recordings.spellings import parse_time
from recordings.times import in_utc
from recordings.xml_stream import Element, elements

RECORD, MEASUREMENTS = "measurementSiteRecord", "siteMeasurements"
ROOTS = ("Envelope", "d2LogicalModel", "measurementSiteTable", RECORD)
VALUE_TAGS = {FLOW: "vehicleFlowRate", SPEED: "speed", OCCUPANCY: "percentage"}

Values = dict[str, float | None]  # by index


def read(paths: list[Path], context: Context) -> Iterator[pl.DataFrame]:
    data_paths = read_sites(paths, context)
    if paths and not data_paths:
        raise InputError(f"{paths[0]}: a site table holds no readings. Add the measured data.")
    for path in data_paths:
        yield from in_pieces(_rows(path, context.sites, context))


def read_sites(paths: list[Path], context: Context) -> list[Path]:
    """Puts the site tables into the context, and returns the files of measured data."""
    data_paths = []
    for path in paths:
        element = None
        for element in islice(elements(path, [RECORD, MEASUREMENTS]), 1, None):
            if element.tag == MEASUREMENTS:
                data_paths.append(path)
                break
            if element.get("id") in context.ids:
                site, version = read_site(element), element.get("version", "")
                versions = context.sites[element.get("id")]
                # Of two copies of one record, the fuller counts.
                versions[version] = max(
                    site, versions.get(version, site), key=lambda it: len(it.kinds)
                )
        if element is None:
            raise InputError(
                f"{path}: it holds neither DATEX II v2 measured data nor a site table. "
                "Is this the right file?"
            )
    return data_paths


def _rows(path: Path, sites: Sites, context: Context) -> Iterator[Row]:
    name, has_known = None, False
    for element in islice(elements(path, [MEASUREMENTS]), 1, None):
        reference = element.find("measurementSiteReference")
        if reference is None:
            raise element.error("it names no site. Export the file again.")
        if (name := reference.get("id")) not in context.ids:
            continue
        site, has_known = _site(reference, sites, context), True
        stamp = element.text_of("measurementTimeDefault") or ""
        try:
            time = in_utc(parse_time(stamp), context.network.zone)
        except ValueError as error:
            raise element.error(f"measurementTimeDefault '{stamp[:40]}' {error}") from None
        if context.map.datex_stamp == "start":
            time += timedelta(seconds=site.interval_s)
        values = dict(_value(it, name, site) for it in element.all("measuredValue"))
        if unknown := ", ".join(it for it in values if it not in site.kinds):
            context.warn(f"Site {name}: values {unknown} are not in the site table, so left out.")
        for lane, indices in site.lanes.items():
            yield time, site.interval_s, Reading(name, *_combined(indices, values), lane=lane)
    if not has_known:
        raise context.foreign(path, name)


def _site(reference: Element, sites: Sites, context: Context) -> Site:
    name, version = reference.get("id"), reference.get("version", "")
    if not sites[name]:
        raise reference.error(
            f"no site table says what the values of site {name} mean. Add the "
            "MeasurementSiteTable that holds it to the list of files."
        )
    if version not in sites[name]:
        stated, version = version, list(sites[name])[-1]
        context.warn(f"Site {name} is version {stated} in the data, but {version} in the table.")
    return sites[name][version]


def _value(element: Element, name: str, site: Site) -> tuple[str, float | None]:
    index = element.get("index")
    found = {kind: it for kind, tag in VALUE_TAGS.items() if (it := element.find(tag))}
    kind = site.kinds.get(index, "")
    if kind in VALUE_TAGS and found and kind not in found:
        raise element.error(
            f"value {index} of site {name} is not as its site table says. "
            "Give the site table of the same date."
        )
    if kind not in found or element.text_of("dataError") in ("true", "1"):
        return index, None
    return index, measured(found[kind].number())


def _combined(
    indices: dict[str, Indices], values: Values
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
        pairs = [(flow, speed) for it, speed in speeds.items() if speed and (flow := flows.get(it))]
        if pairs:
            speed_kmh = sum(flow * speed for flow, speed in pairs) / sum(it for it, _ in pairs)
    return flow_vph, speed_kmh, occupancies.get(ALL_VEHICLES)
