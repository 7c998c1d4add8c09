"""IRIS's samples of one interval: det_sample.xml, stat_sample.xml and the JSON station_sample."""

import json
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import polars as pl
from pydantic import BaseModel, Field, FiniteFloat, TypeAdapter, ValidationError

from motorway.errors import InputError
from motorway.files.network import Network
from motorway.io.streams import MAX_WHOLE_BYTES, open_text
from motorway.io.xml_stream import Element, checked_interval_s, elements
from motorway.readings import MAX_INTERVAL_S, MIN_INTERVAL_S, Reading
from motorway.units import KM_PER_MILE
from recordings.rows import ReadContext, Row, in_pieces, measured


class StationSample(BaseModel):
    time_stamp: str
    period: float = Field(ge=MIN_INTERVAL_S, le=MAX_INTERVAL_S)
    samples: dict[str, object]  # only the network's stations are checked


# By station: veh/h a lane, and mph.
STATIONS = TypeAdapter(dict[str, tuple[FiniteFloat | None, FiniteFloat | None]])


def read_xml(path: Path, context: ReadContext) -> Iterator[pl.DataFrame]:
    return map(context.aligned, in_pieces(_xml_rows(path, context)))


def read_json(path: Path, context: ReadContext) -> Iterator[pl.DataFrame]:
    return map(context.aligned, in_pieces(_json_rows(path, context)))


def is_json(path: Path) -> bool:
    with open_text(path) as text:
        return "".join(text.read(1000).split()).startswith(('{"', '[{"'))


def _xml_rows(path: Path, context: ReadContext) -> Iterator[Row]:
    samples = elements(path, ["sample"])
    root = next(samples)
    interval_s = checked_interval_s(root, root.number("period"))
    time = _time(path, root.get("time_stamp"), context)
    lanes, name, has_known = _station_lanes(context.network), None, False
    for sample in samples:
        if not sample.get("sensor", ""):
            context.unused_data.unused["they name no sensor"] += 1
        elif context.knows(name := sample.get("sensor")):
            has_known = True
            flow_vph = _value(sample, "flow", lanes.get(name, 1))
            speed_kmh = _value(sample, "speed", KM_PER_MILE)
            yield time, interval_s, Reading(name, flow_vph, speed_kmh, _value(sample, "occ", 1))
    if not has_known:
        raise context.foreign(path, name)


def _json_rows(path: Path, context: ReadContext) -> Iterator[Row]:
    lanes, example, has_known = _station_lanes(context.network), None, False
    for sample in _station_samples(path, context):
        time = _time(path, sample.time_stamp, context)
        example = next(reversed(sample.samples), example)
        own = {name: values for name, values in sample.samples.items() if context.knows(name)}
        try:
            stations = STATIONS.validate_python(own)
        except ValidationError as invalid:
            raise _not_a_sample(path, invalid, "samples") from None
        for name, (lane_vph, speed_mph) in stations.items():
            has_known = True
            values = measured(lane_vph, lanes.get(name, 1)), measured(speed_mph, KM_PER_MILE)
            yield time, sample.period, Reading(name, *values)
    if not has_known:
        raise context.foreign(path, example)


def _station_samples(path: Path, context: ReadContext) -> Iterator[StationSample]:
    """One sample, or those that a script has appended to one file or put in a list."""

    def without_rivals(pairs: list[tuple[str, object]]) -> dict[str, object]:
        last = dict(pairs)
        for name, values in pairs:
            if name in context.ids and values is not last[name] and values != last[name]:
                raise InputError(f"{path}: a sample has {name} twice, with other values. Keep one.")
        return last

    decoder = json.JSONDecoder(object_pairs_hook=without_rivals)
    with open_text(path, max_bytes=MAX_WHOLE_BYTES) as file:
        text, at = file.read(), 0
    while (at := json.decoder.WHITESPACE.match(text, at).end()) < len(text):  # type: ignore[attr-defined]
        try:
            found, at = decoder.raw_decode(text, at)
            yield from map(StationSample.model_validate, found if type(found) is list else [found])
        except ValidationError as invalid:
            raise _not_a_sample(path, invalid) from None
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not valid JSON: {error}. Copy the file again.") from None


def _not_a_sample(path: Path, invalid: ValidationError, *within: str) -> InputError:
    error = invalid.errors()[0]
    field = ".".join(map(str, (*within, *error["loc"])))
    return InputError(
        f"{path}, {field[:60]}: {error['msg']}. The only JSON that is read is IRIS's "
        "station_sample. Convert any other to a table."
    )


def _time(path: Path, stamp: str, context: ReadContext) -> datetime:
    try:
        return context.time_of(stamp)
    except ValueError as error:
        raise InputError(f"{path}: time_stamp '{stamp[:40]}' {error}") from None


def _value(sample: Element, name: str, factor: float) -> float | None:
    is_unknown = sample.get(name, "").upper() in ("", "UNKNOWN")
    return None if is_unknown else measured(sample.number(name), factor)


def _station_lanes(network: Network) -> dict[str, int]:
    """A station's flow is the mean of its ordinary lanes. Stations span the motorway."""
    on_link = {link.id: link.lanes for link in network.links}
    starts = {link.from_node for link in network.links}
    at_end = {link.to_node: link.lanes for link in network.links if link.to_node not in starts}
    at_exit = {exit_.id: at_end[exit_.node] for exit_ in network.exits if exit_.node in at_end}
    return {
        detector.id: max(1, max(lanes, len(detector.loops)) - len(detector.lane_kinds()))
        for detector in network.detectors
        if not detector.is_section
        and (lanes := on_link.get(detector.link or "") or at_exit.get(detector.exit or ""))
    }
