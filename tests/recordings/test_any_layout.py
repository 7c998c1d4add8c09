"""One known recording, written in many layouts, reads the same or is refused with the cause."""

import tempfile
from collections import defaultdict
from datetime import timedelta
from itertools import product
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from motorway.errors import InputError
from tests.recordings.tables import NETWORK, recording
from tests.roads import START

MINUTES, IDS, LANES, CLASSES = range(3), ("SA", "SC"), (1, 2), ("car", "truck")
QUANTITIES = {"volume": "count", "speed": "speed_kmh"}
# Each way to write a time, and the map's keys for it.
STAMPS = [
    ("{:%Y-%m-%d %H:%M}", {}),
    ("{:%d/%m/%y %H:%M}", {"date_format": "%d/%m/%y %H:%M"}),
    ("{:%H:%M}", {"date": "2026-03-05"}),
    ("{:%H%M}", {"date": "2026-03-05", "time_unit": "hhmm"}),
]
CAUSES = {
    "lane": "They are lanes",
    "class": "They are vehicle classes",
    "direction": "two directions",
}


def value(quantity, minute, name, lane, kind):
    base = minute + 2 * IDS.index(name) + 4 * lane
    return base + {"volume": (9, 1), "speed": (90.5, 70)}[quantity][CLASSES.index(kind)]


def expected():
    for minute, name, lane in product(MINUTES, IDS, LANES):
        counts, speeds = ([value(q, minute, name, lane, k) for k in CLASSES] for q in QUANTITIES)
        mean_kmh = (counts[0] * speeds[0] + counts[1] * speeds[1]) / sum(counts)
        yield (
            START + timedelta(minutes=minute + 1),
            name,
            lane,
            60 * sum(counts),
            round(mean_kmh, 6),
        )


@st.composite
def layouts(draw):
    """Where each label stands: in a column of its own, in the header, or in the file's name."""
    places = st.sampled_from(["rows", "header", "files"])
    where = {label: draw(places) for label in ("site", "lane", "class", "quantity")}
    if where["class"] == "header":  # a list of speeds needs its counts beside it
        where["quantity"] = "header"
    where["direction"] = draw(st.sampled_from(["rows", None]))
    unsaid = [label for label in CAUSES if where[label] == "rows"]
    return {
        "where": where,
        "stamp": draw(st.sampled_from(STAMPS)),
        "marks": draw(st.sampled_from([",.", ";,", "\t."])),
        "header_rows": draw(st.integers(1, 2)),
        "prefix": draw(st.sampled_from(["", "MQ-"])),
        "order": draw(st.randoms(use_true_random=True)),
        "unsaid": draw(st.sampled_from([None, None, *unsaid])),
    }


def files_in(layout):
    where, (delimiter, decimal) = layout["where"], layout["marks"]
    cells = defaultdict(lambda: defaultdict(dict))
    ways = "NS" if where["direction"] else "N"
    for *key, way in product(QUANTITIES, MINUTES, IDS, LANES, CLASSES, ways):
        quantity, minute, name, lane, kind = key
        labels = {"site": layout["prefix"] + name, "lane": f"L{lane}", "class": kind}
        labels |= {"quantity": quantity, "direction": way}
        row, header, file = (
            tuple(labels[label] for label in where if where[label] == place)
            for place in ("rows", "header", "files")
        )
        stamp = layout["stamp"][0].format(
            START.astimezone(NETWORK.zone) + timedelta(minutes=minute)
        )
        text = str(value(*key) + (way == "S")).replace(".", decimal)
        cells["_".join(("x", *file, ".csv"))][stamp, *row][" ".join(header), "value"] = text
    keys = ["t", *(label for label in where if where[label] == "rows")]
    for name, rows in cells.items():
        upper, lower = zip(*[("", key) for key in keys], *next(iter(rows.values())), strict=True)
        head = [upper, lower]
        if layout["header_rows"] == 1:
            head = [[" ".join(pair).strip() for pair in zip(*head, strict=True)]]
        body = [(*key, *values.values()) for key, values in rows.items()]
        layout["order"].shuffle(body)
        yield name, "\n".join(map(delimiter.join, head + body))


def map_of(layout):
    where, unsaid = layout["where"], layout["unsaid"]
    stated = {"stamp": "start", "interval_s": 60, "header_rows": layout["header_rows"]}
    stated |= layout["stamp"][1] | {"ids": {layout["prefix"] + name: name for name in IDS}}
    stated["columns"] = {"time": "t"} | {
        ours: label
        for ours, label in (("detector", "site"), ("lane", "lane"), ("vehicle_class", "class"))
        if where[label] == "rows" and label != unsaid
    }
    if where["direction"] and unsaid != "direction":
        stated["only"] = {"direction": "N"}

    def names(quantity):
        for kind in CLASSES if where["class"] == "header" else [None]:
            marks = {"site": "{detector}", "lane": "L{lane}", "class": kind, "quantity": quantity}
            yield " ".join([*(marks[key] for key in marks if where[key] == "header"), "value"])

    stated["parts"] = []
    for lane, kind, quantity in product(
        LANES if where["lane"] == "files" else [None],
        CLASSES if where["class"] == "files" else [None],
        [None] if where["quantity"] == "header" else QUANTITIES,
    ):
        in_name = [lane and f"L{lane}", kind, where["quantity"] == "files" and quantity]
        own = [quantity] if quantity else QUANTITIES
        part = {"file": "*".join(["x", *filter(None, in_name), ".csv"])}
        part |= {"lane": lane, "vehicle_class": kind}
        part["columns"] = {QUANTITIES[name]: list(names(name)) for name in own}
        part["only"] = {"quantity": quantity} if where["quantity"] == "rows" else None
        stated["parts"].append(part)
    return yaml.safe_dump(stated)


@settings(max_examples=20)
@given(layouts())
def test_a_recording_reads_the_same_in_any_layout(layout):
    with tempfile.TemporaryDirectory() as folder:
        arguments = Path(folder), dict(files_in(layout)), map_of(layout)
        if layout["unsaid"]:
            with pytest.raises(InputError, match=CAUSES[layout["unsaid"]]):
                recording(*arguments)
            return
        assert [
            (batch.time, own.detector, own.lane, own.flow_vph, round(own.speed_kmh, 6))
            for batch in recording(*arguments)
            for own in batch.readings
        ] == list(expected())
