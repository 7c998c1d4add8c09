"""IRIS's det_sample.xml and stat_sample.xml: one interval of every loop, or of every station."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from motorway.files.network import Network
from motorway.readings import Reading
from motorway.units import KM_PER_MILE
from recordings.rows import Context, Row, in_pieces, measured
from recordings.spellings import parse_time
from recordings.times import in_utc
from recordings.xml_stream import Element, checked_interval_s, elements


def read(path: Path, context: Context) -> Iterator[pl.DataFrame]:
    return map(context.aligned, in_pieces(_rows(path, context)))


def _rows(path: Path, context: Context) -> Iterator[Row]:
    samples = elements(path, ["sample"])
    root = next(samples)
    interval_s, stamp = checked_interval_s(root, root.number("period")), root.get("time_stamp")
    try:
        time = in_utc(parse_time(stamp), context.network.zone)
    except ValueError as error:
        raise root.error(f"time_stamp '{stamp[:40]}' {error}") from None
    lanes, name, has_known = _station_lanes(context.network), None, False
    for sample in samples:
        if (name := sample.get("sensor")) in context.ids:
            has_known = True
            flow_vph = _value(sample, "flow", lanes.get(name, 1))
            speed_kmh = _value(sample, "speed", KM_PER_MILE)
            yield time, interval_s, Reading(name, flow_vph, speed_kmh, _value(sample, "occ", 1))
    if not has_known:
        raise context.foreign(path, name)


def _value(sample: Element, name: str, factor: float) -> float | None:
    is_unknown = sample.get(name, "").upper() in ("", "UNKNOWN")
    return None if is_unknown else measured(sample.number(name), factor)


def _station_lanes(network: Network) -> dict[str, int]:
    """IRIS gives a station's flow per lane. Stations are the detectors that span the motorway."""
    on_link = {link.id: link.lanes for link in network.links}
    starts = {link.from_node for link in network.links}
    at_end = {link.to_node: link.lanes for link in network.links if link.to_node not in starts}
    at_exit = {it.id: at_end[it.node] for it in network.exits if it.node in at_end}
    return {
        it.id: max(lanes, len(it.loops))
        for it in network.detectors
        if (lanes := on_link.get(it.link or "") or at_exit.get(it.exit or ""))
    }
