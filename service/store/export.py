"""Reads the store back for users: a recording that replays, the rates, and a ramp's history."""

import json
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from motorway.errors import InputError, suggestion
from motorway.files.network import Network
from recordings.writing import RECORDING_HEADER, csv_text, recording_rows
from service.schemas.traffic import RampIntervalOut
from service.store.database import Database
from service.store.records import SETUP, NetworkRecords, StoredBatch, documents_named

RATE_FIELDS = (
    *("ramp", "rate_vph", "metering", "reason", "cause", "level", "phase"),
    *("queue_veh", "wait_s", "min_rate_vph", "max_rate_vph"),
)
SIGNAL_FIELDS = ("green_s", "yellow_s", "red_s", "vehicles_per_green", "lanes")


def recording_csv(stored: Iterable[StoredBatch], network: Network) -> Iterator[str]:
    yield RECORDING_HEADER
    for answered in stored:
        yield recording_rows(answered.batch(), network)


def rates_csv(stored: Iterable[StoredBatch]) -> Iterator[str]:
    """`applied_before_vph` is what the feed reported for the interval that ends at `time`."""
    last = "shadow", "applied_before_vph", "queue_error_veh", "resting"
    yield csv_text([("time", *RATE_FIELDS, *SIGNAL_FIELDS, *last)])
    for answered in (it for it in stored if not it.is_addition):
        answer, applied = json.loads(answered.answer_json()), answered.batch().applied_vph
        reported = {ramp: "off" if it is None else it for ramp, it in applied.items()}
        yield csv_text(
            (
                answer["time"],
                *(rate[it] for it in RATE_FIELDS),
                *((rate["signal"] or {}).get(it) for it in SIGNAL_FIELDS),
                answer["shadow"],
                reported.get(rate["ramp"]),
                rate.get("queue_error_veh"),  # the first release stored none
                rate.get("resting", False),
            )
            for rate in answer["rates"]
        )


def stored_network(database: Database, name: str) -> Network:
    if name not in (known := documents_named(database, SETUP)):
        raise InputError(f"{database.name} holds no network '{name}'. {suggestion(name, known)}")
    return Network.model_validate(
        json.loads(NetworkRecords(database, name).documents()[SETUP])["network"]
    )


def ramp_history(
    records: NetworkRecords, ramp: str, hours: float, after: datetime | None
) -> Iterator[RampIntervalOut]:
    """One ramp's last hours, read back from the stored answers."""
    last = records.last()
    while last and last.is_addition:
        last = records.last(before=last.number)
    if last is None:
        return
    start = last.time - timedelta(hours=hours)
    for answered in records.between(max(start, after or start), last.time):
        if answered.is_addition:
            continue
        answer = json.loads(answered.answer_json())
        if rate := next((it for it in answer["rates"] if it["ramp"] == ramp), None):
            flow_vph = answer.get("passed_vph", {}).get(ramp)  # the first release stored none
            yield RampIntervalOut.model_validate(
                rate | {"time": answer["time"], "shadow": answer["shadow"], "flow_vph": flow_vph}
            )
