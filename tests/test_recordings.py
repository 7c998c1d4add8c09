import gzip
from datetime import UTC, datetime

import polars as pl
import pytest

from motorway.errors import InputError
from motorway.readings import Reading
from recordings.archive import Archive
from recordings.recording import Recording
from tests.roads import batch_at, road_of

NETWORK = road_of().network
CLEAN = """\
time,detector,interval_s,flow_vph,speed_kmh
2026-03-05T08:00:30+01:00,SA,30,1200,95.5
2026-03-05T08:00:30+01:00,ramp-in,30,360,
2026-03-05T08:01:00+01:00,SA,30,2400,90
"""
EXPECTED = [
    batch_at(30, Reading("SA", 1200, 95.5), Reading("ramp-in", 360)),
    batch_at(60, Reading("SA", 2400, 90)),
]
HEADER, *ROWS = CLEAN.splitlines()


def read(tmp_path, *contents):
    paths = [tmp_path / f"day{n}.csv" for n in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(Recording(paths, NETWORK))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        gzip.compress(CLEAN.encode()),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";").replace("95.5", "95,5"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("+01:00", "").replace("T", " "),
        "\n".join(["Loop data, March", "", HEADER.upper(), *reversed(ROWS), ",,,,", ""]),
    ],
    ids=["clean", "gzip", "bom", "utf16", "crlf", "semicolons", "spaces", "local", "untidy"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


def test_parquet(tmp_path):
    pl.read_csv(CLEAN.encode(), try_parse_dates=True).write_parquet(tmp_path / "day.parquet")
    assert list(Recording([tmp_path / "day.parquet"], NETWORK)) == EXPECTED


def test_counts_and_miles_are_converted(tmp_path):
    text = "time,detector,interval_s,count,speed_mph,lane\n2026-03-05T07:00Z,SA,30,10,50,2"
    (batch,) = read(tmp_path, text)
    assert batch.time == datetime(2026, 3, 5, 7, tzinfo=UTC)
    assert batch.readings == (Reading("SA", 1200, pytest.approx(80.4672), lane=2),)


def test_files_merge_by_time_in_any_order(tmp_path):
    assert read(tmp_path, *(f"{HEADER}\n{row}" for row in reversed(ROWS))) == EXPECTED


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (CLEAN.replace("2400", "lots"), "row 4, flow_vph: 'lots' is not a plain number"),
        (CLEAN.replace("2400", '"2,400"'), "row 4, flow_vph: '2,400'"),
        (CLEAN.replace("95.5", "95,5"), "row 2: a value has no column name"),
        (CLEAN.replace("speed_kmh", "speed"), "unknown column 'speed'. Did you mean 'speed_"),
        (CLEAN.replace(",SA,30,2400", ",,30,2400"), "row 4, detector: an empty cell"),
        (CLEAN.replace("30,2400", "0,2400"), "row 4, interval_s"),
        (CLEAN.replace("2026-03-05T08:01:00+01:00", "soon"), "row 4, time: 'soon'"),
        (CLEAN.replace("2026-03-05T08:01:00+01:00", "2026-03-29 02:30"), "daylight saving"),
        (CLEAN.replace("SA", "X").replace("ramp-in", "Y"), "none of its detectors"),
        (HEADER, "no rows"),
        ("", "no header row"),
        (gzip.compress(CLEAN.encode())[:-12], "cut off"),
    ],
)
def test_a_fault_names_the_file_and_its_place(tmp_path, content, expected):
    with pytest.raises(InputError, match=r"day0\.csv") as error:
        read(tmp_path, content)
    assert expected in str(error.value)


def test_the_archive_replays_even_after_a_torn_write(tmp_path):
    Archive(tmp_path, NETWORK).append(EXPECTED[0])
    with (tmp_path / "2026-03-05.csv").open("a") as file:
        file.write("2026-03-05T08:0")
    archive = Archive(tmp_path, NETWORK)
    archive.append(EXPECTED[1])
    assert list(Recording(archive.latest_files(5), NETWORK)) == EXPECTED
