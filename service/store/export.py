"""Stored batches as CSV: the measurements as a recording that replays, and the rates."""

import json
from collections.abc import Iterable, Iterator

from motorway.errors import InputError, suggestion
from motorway.files.network import Network
from recordings.writing import RECORDING_HEADER, csv_text, recording_rows
from service.store.database import Database
from service.store.records import SETUP, Answered, Records, documents_named

RATE_FIELDS = (
    *("ramp", "rate_vph", "metering", "reason", "cause", "level", "phase"),
    *("queue_veh", "wait_s", "min_rate_vph", "max_rate_vph"),
)
SIGNAL_FIELDS = ("green_s", "yellow_s", "red_s", "vehicles_per_green", "lanes")


def recording_csv(stored: Iterable[Answered], network: Network) -> Iterator[str]:
    yield RECORDING_HEADER
    for answered in stored:
        yield recording_rows(answered.batch(), network)


def rates_csv(stored: Iterable[Answered]) -> Iterator[str]:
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
    return Network.model_validate(json.loads(Records(database, name).documents()[SETUP])["network"])
