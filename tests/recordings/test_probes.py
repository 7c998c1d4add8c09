"""Travel times in tables, and the exports of NPMRDS, INRIX and HERE."""

from datetime import UTC, datetime

import pytest
import yaml

from motorway.errors import InputError
from motorway.readings import Reading
from rampctl.commands.serving import _history_by_network
from recordings.column_map import ColumnMap
from recordings.map_draft import draft_map
from recordings.recording import Recording
from recordings.rows import ReadContext
from tests.commands import command
from tests.roads import PROBED, road_of

TEXT = PROBED.replace("P1", "101+00001").replace("P2", "2002")
NETWORK, MILE_KM = road_of(TEXT).network, 1.609344
SEGMENTS = """\
tmc,miles,timezone_name
101+00001,1.0,America/Denver
101-00001,1.0,America/Denver
2002,1.25,America/Chicago
"""
NPMRDS = """\
tmc_code,measurement_tstamp,travel_time_seconds
101+00001,2026-03-05T08:00:00Z,120
101+00001,2026-03-05T08:30:00Z,
101-00001,2026-03-05T08:15:00Z,50
2002,2026-03-05T08:00:00Z,90
"""


def read(folder, *texts, **stated):
    paths = [folder / f"{n}.csv" for n in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return Recording(paths, NETWORK, context=ReadContext(NETWORK, ColumnMap(**stated), logs=False))


def speeds_mph(recording):
    return [
        (
            f"{batch.time:%H:%M}",
            batch.interval_s,
            reading.detector,
            round(reading.speed_kmh / MILE_KM, 2),
        )
        for batch in recording.as_sent()
        for reading in batch.readings
        if reading.speed_kmh is not None
    ]


def said(recording, words):
    return any(words in it for it in recording.warnings)


@pytest.mark.parametrize("is_given", [True, False], ids=["given", "beside it"])
def test_npmrds_times_are_over_the_segment_and_start_in_its_own_zone(tmp_path, is_given):
    if not is_given:
        (tmp_path / "TMC_Identification.csv").write_text(SEGMENTS)
    recording = read(tmp_path, NPMRDS, *[SEGMENTS] * is_given)
    assert speeds_mph(recording) == [("14:15", 900, "2002", 50), ("15:15", 900, "101+00001", 30)]
    assert recording.unused_data.others == {"101-00001"}
    assert said(recording, "end in Z")
    assert said(recording, "by only 3 stamps")


def test_a_map_states_what_the_export_does_not_and_a_lacking_table_is_named(tmp_path):
    recording = read(tmp_path, NPMRDS, probe_interval_s=300, probe_timezone="UTC")
    assert speeds_mph(recording) == [
        ("08:05", 300, "101+00001", 18.64),  # 1 km in 120 s
        ("08:05", 300, "2002", 49.71),
    ]
    assert said(recording, "Add the export's TMC_Identification.csv")
    assert not said(recording, "end in Z")


@pytest.mark.parametrize(
    ("key", "score", "scores"),
    [("xd_id", "confidence_score", (30, 20, 10)), ("tmc_code", "confidence", (0.71, 0.7, ""))],
    ids=["INRIX", "HERE"],
)
def test_filled_in_speeds_are_set_aside_and_counted(tmp_path, key, score, scores):
    rows = [f"2002,2026-03-05 08:0{n}:00,40,65,1.9,{value}" for n, value in enumerate(scores)]
    header = f"{key},measurement_tstamp,speed,reference_speed,travel_time_minutes,{score}"
    recording = read(tmp_path, "\n".join([header, *rows]))
    assert speeds_mph(recording) == [("07:01", 60, "2002", 40)]
    assert said(recording, f"2 rows, as the supplier filled their speeds in, by its {score}")


HOURS = "".join(f"2002,2026-03-05 {n:02}:00,50\n" for n in range(12))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2002,2026-03-05 08:00,50", "give probe_interval_s"),
        ("2002,02/03/2026 08:00,50", "give date_format"),
        (HOURS, "its bins last 60 minutes"),
        ("SA,2026-03-05 08:00,50", "row 2, xd_id: 'SA' is no section"),
        ("7,2026-03-05 08:00,50", "rampctl import --sections"),
        ("2002,2026-03-05 08:00,50\n2002,2026-03-05 08:05,-3", "row 3, speed: '-3' is negative"),
    ],
)
def test_an_export_that_cannot_be_read_says_why(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"xd_id,measurement_tstamp,speed\n{rows}")


def test_the_table_goes_to_each_network_that_has_readings(tmp_path):
    read(tmp_path, NPMRDS, SEGMENTS)
    paths, other = sorted(tmp_path.iterdir()), road_of(PROBED.replace("corridor", "b")).network
    assert _history_by_network(paths, [NETWORK, other], None) == {"corridor": paths, "b": []}


def own_rows(name, value, step_min=3):
    rows = (f"2026-03-05T08:{step_min * n:02}Z,{name},60,{value},2\n" for n in range(8))
    return "time,detector,interval_s,travel_time_s,samples\n" + "".join(rows)


def test_our_own_format_has_travel_times_and_their_gaps_cause_no_warning(tmp_path):
    recording = read(tmp_path, own_rows("2002", 72))
    assert next(iter(recording)).readings == (Reading("2002", travel_time_s=72, samples=2),)
    assert [it[:24] for it in recording.warnings] == ["The files never mention "]
    assert said(read(tmp_path, own_rows("2002", 1.2)), "Sections often read 5882%")
    assert said(read(tmp_path, own_rows("SA", 72)), "travel times of SA are not used")


@pytest.mark.parametrize(
    ("column", "value"), [("Travel time", 1.5), ("Travel time", 90), ("TravelTimeMinutes", 1.5)]
)
def test_a_draft_finds_travel_times_and_their_unit(tmp_path, column, value):
    rows = "".join(f"2026-03-05 08:0{n},2002,{value},7\n" for n in range(3))
    (tmp_path / "0.csv").write_text(text := f"Start,Route,{column},Matches\n{rows}")
    stated = yaml.safe_load(draft_map(tmp_path / "0.csv", NETWORK))
    batch = next(iter(read(tmp_path, text, **stated)))
    assert batch.time == datetime(2026, 3, 5, 7, 1, tzinfo=UTC)
    assert batch.readings == (Reading("2002", travel_time_s=90, samples=7),)


def test_check_shows_a_travel_time_as_a_speed(tmp_path, undrawn):
    (tmp_path / "road.yaml").write_text(TEXT.replace("  - {id: SC, link: C, at_km: 0.2}\n", ""))
    (tmp_path / "day.csv").write_text(own_rows("2002", 72, step_min=1))
    done = command("check road.yaml day.csv", tmp_path)
    words = " ".join(done.stdout.split())
    assert "8, with 3 on the mainline, and 2 sections of 3.0 km in all" in words
    assert "2002 100% 60 100 to 100" in words
    assert "Recorded speed at each" in (tmp_path / "out" / "corridor.html").read_text()
