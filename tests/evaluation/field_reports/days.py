"""Days on the 3.5 km corridor whose measures can be worked out by hand."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl

from evaluation.field_reports.analysis import Analysis
from evaluation.field_reports.days.day_store import DayStore
from evaluation.field_reports.measures.catalogue import Key
from evaluation.field_reports.request import ReportRequest
from recordings.rows import in_schema
from tests.roads import CORRIDOR, road_of

ROAD = road_of(CORRIDOR.replace("free_speed_kmh: 102", "free_speed_kmh: 100"))
WEEKDAYS = [it for n in range(40) if (it := date(2026, 1, 5) + timedelta(days=n)).weekday() < 5]
MINUTES = np.arange(120)  # from 07:00 local time


def morning(day, flow_vph=3000.0, jam_min=0, queue_veh=0.0, interval_s=60):
    """From 07:30, the 1.5 km at SA run at 30 km/h, and a queue stands on the ramp."""
    minutes = MINUTES[:: interval_s // 60]
    is_jam = (minutes >= 30) & (minutes < 30 + jam_min)
    start = datetime(day.year, day.month, day.day, 6, tzinfo=UTC) + timedelta(seconds=interval_s)
    none, free = np.full(len(minutes), np.nan), np.full(len(minutes), 100.0)
    readings = {
        "SA": (flow_vph, np.where(is_jam, 30.0, 100), none),
        **dict.fromkeys(("SB", "SC", "SD"), (flow_vph, free, none)),
        "ramp-in": (600, none, is_jam * float(queue_veh)),
        "ramp-out": (600, none, none),
        "off-out": (600, none, none),
    }
    flows, speeds, queues = zip(*readings.values(), strict=True)
    columns = {
        "time": [start + timedelta(minutes=int(it)) for it in minutes] * len(readings),
        "detector": np.repeat(list(readings), len(minutes)),
        "flow_vph": np.repeat(flows, len(minutes)).astype(float),
        "speed_kmh": np.concatenate(speeds),
        "queue_veh": np.concatenate(queues),
    }
    return in_schema(pl.DataFrame(columns, nan_to_null=True).with_columns(interval_s=interval_s))


def changed(rows, detector, **values):
    is_its = pl.col("detector") == detector
    return in_schema(
        rows.with_columns(
            pl.when(is_its).then(it).otherwise(name).alias(name) for name, it in values.items()
        )
    )


def analysis_of(days, road=ROAD, **request):
    day_store = DayStore(road)
    day_store.read(days, bool)
    return Analysis(day_store, ReportRequest(**request))


def trial_of(make, count=12, **request):
    """`make` gets a date, whether it is of the second arm, and a source of chance."""
    random, schedule = (
        np.random.default_rng(1),
        dict(zip(WEEKDAYS, "AB" * (count // 2), strict=False)),
    )
    days = [make(day, arm == "B", random) for day, arm in schedule.items()]
    return analysis_of(days, schedule=schedule, arms="AB", **request)


def mean(analysis, measure, place=""):
    return analysis.samples[0].mean(Key(measure, place), analysis.arms[0])
