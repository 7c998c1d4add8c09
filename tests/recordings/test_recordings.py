import csv
import gzip
import io
import zipfile
from datetime import UTC, datetime, timedelta

import openpyxl
import polars as pl
import pytest

from motorway.errors import InputError
from motorway.io import grids, streams
from motorway.readings import Reading
from recordings.archive import Archive
from recordings.recording import Recording
from recordings.writing import csv_text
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
        CLEAN.encode("utf-16-le"),
        f"Stra\N{LATIN SMALL LETTER SHARP S}e 5\n{CLEAN}".encode("cp1252"),
        CLEAN + CLEAN,
        CLEAN.replace("SA", "sa").replace("360,", "360,N/A"),
        CLEAN.replace("2400", "2 400"),
        CLEAN.replace("1200", '"1200'),
    ],
    ids=[
        *("clean", "gzip", "bom", "utf16", "crlf", "semicolons", "spaces", "local", "untidy"),
        *("unmarked-utf16", "cp1252-title", "twice", "case-and-na", "grouped", "stray-quote"),
    ],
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
        (CLEAN.replace("speed_kmh", "speed"), "unknown column 'speed'. Did you mean 'speed_"),
        (CLEAN.replace("2026-03-05T08:01:00+01:00", "2026-03-29 02:30"), "daylight saving"),
        (CLEAN.replace("SA", "X").replace("ramp-in", "Y"), "none of its detectors"),
        (HEADER + "".join(f"\n2026-03-05 08:00,SA,30,{n},90" for n in range(4)), "their seconds"),
        (b"\0\1\2\3\4" * 100, "binary data"),
        (HEADER, "no rows"),
        ("", "no header row"),
        (gzip.compress(CLEAN.encode())[:-12], "cut off"),
    ],
)
def test_a_fault_names_the_file_and_its_place(tmp_path, content, expected):
    with pytest.raises(InputError, match=r"day0\.csv") as error:
        read(tmp_path, content)
    assert expected in str(error.value)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (CLEAN.replace("2400", "lots"), "row 4, flow_vph: 'lots' is not a plain number"),
        (CLEAN.replace("2400", '"2,400"'), "row 4, flow_vph: '2,400'"),
        (CLEAN.replace("95.5", "95,5"), "row 2: a value has no column name"),
        (CLEAN.replace(",SA,30,2400", ",,30,2400"), "row 4, detector: an empty cell"),
        (CLEAN.replace("30,2400", "0,2400"), "row 4, interval_s"),
        (CLEAN.replace("2026-03-05T08:01:00+01:00", "soon"), "row 4, time: 'soon'"),
        (CLEAN.replace("2026-03-05T08:01:00+01:00", "05/03/2026 08:01"), "day or its month"),
        (CLEAN.replace("2026-03-05T08:01:00+01:00", "25/03/26 08:01"), "no year of four digits"),
        (CLEAN.replace(",", ";").replace("95.5", "95").replace("1200", "1.200"), "thousands"),
        (CLEAN.replace("ramp-in", "K\xf6ln").encode("cp1252"), "row 3, detector"),
        (CLEAN.replace("2400", "inf"), "row 4, flow_vph: 'inf'"),
        (CLEAN[: CLEAN.rindex(":01:00")], "row 4, detector: an empty cell"),
    ],
)
def test_one_bad_row_is_named_and_left_out_but_many_are_refused(
    tmp_path, caplog, content, expected
):
    readings = [reading for batch in read(tmp_path, content) for reading in batch.readings]
    assert sum(reading.flow_vph is not None for reading in readings) == 2
    assert expected in caplog.text
    assert "Not used: 1 row, as they cannot be read" in caplog.text
    content = content if isinstance(content, bytes) else content.encode()
    with pytest.raises(InputError, match=r"day0\.csv.*4 rows cannot be read") as error:
        read(tmp_path, b"\n".join([content.strip()] * 4))
    assert expected in str(error.value)


def test_the_archive_replays_even_after_a_torn_write(tmp_path):
    Archive(tmp_path, NETWORK).append(EXPECTED[0])
    with (tmp_path / "2026-03-05.csv").open("a") as file:
        file.write("2026-03-05T08:0")
    archive = Archive(tmp_path, NETWORK)
    archive.append(EXPECTED[1])
    assert list(Recording(archive.latest_files(5), NETWORK)) == EXPECTED


def flows_at(*stamps, detectors=("SA",)):
    """The flows count the stamps, from 0."""
    rows = [f"{stamp},{name},300,{n}," for n, stamp in enumerate(stamps) for name in detectors]
    return [HEADER, *rows]


@pytest.mark.parametrize(
    "stamp",
    [
        "25.03.2026 16:05",
        "25/03/2026 16:05:00",
        "3/25/2026 4:05 PM",
        "2026/03/25 16:05",
        "25-Mar-2026 16:05",
        "Wednesday, March 25th, 2026 at 4:05 pm",
        "Wed Mar 25 10:05:00 CDT 2026",
        "2026-03-25 15:05:00 UTC",
        "202603251605",
        "1774451100",
        "46106.670139",
    ],
)
def test_spellings_of_a_time(tmp_path, stamp):
    (batch,) = read(tmp_path, "\n".join(flows_at(f'"{stamp}"')))
    assert batch.time == datetime(2026, 3, 25, 15, 5, tzinfo=UTC)


def test_a_later_date_shows_that_days_come_first(tmp_path, monkeypatch):
    monkeypatch.setattr(grids, "PIECE_CHARACTERS", 10)
    batches = read(tmp_path, "\n".join(flows_at("05/03/2026 24:00", "13/03/2026 08:00")))
    assert batches[0].time == datetime(2026, 3, 5, 23, tzinfo=UTC)


AUTUMN = [f"2026-10-25 0{clock}" for clock in ("1:30", "2:00", "2:30", "2:00", "2:30", "3:00")]


@pytest.mark.parametrize("order", ["time", "newest first", "detector", "twice", "one missed"])
def test_the_order_of_rows_settles_the_repeated_hour(tmp_path, monkeypatch, order):
    monkeypatch.setattr(grids, "PIECE_CHARACTERS", 70)
    header, *rows = flows_at(*AUTUMN, detectors=("SA", "SB"))
    rows = {
        "newest first": rows[::-1],
        "detector": rows[::2] + rows[1::2],
        "twice": [copy for row in rows for copy in (row, row)],
        "one missed": [row for n, row in enumerate(rows) if n not in (3, 5)],
    }.get(order, rows)
    batches = read(tmp_path, "\n".join([header, *rows]))
    start = datetime(2026, 10, 24, 23, 30, tzinfo=UTC)
    assert [it.time for it in batches] == [start + timedelta(minutes=30 * n) for n in range(6)]
    assert [{it.flow_vph for it in batch.readings} for batch in batches] == [{n} for n in range(6)]


@pytest.mark.parametrize("stamps", [sorted(AUTUMN), [*AUTUMN[:3], AUTUMN[-1]]])
def test_a_repeated_hour_that_nothing_settles_is_refused(tmp_path, stamps):
    with pytest.raises(InputError, match=r"row 3: '2026-10-25 02:00'.*came twice"):
        read(tmp_path, "\n".join(flows_at(*stamps)))


@pytest.mark.parametrize(
    ("day", "stamps"),
    [("03-29", ["1:30", "2:00", "3:30"]), ("10-25", ["2:30", "3:00", "2:30", "3:00", "3:30"])],
)
def test_an_interval_may_end_by_the_old_clock(tmp_path, day, stamps):
    batches = read(tmp_path, "\n".join(flows_at(*(f"2026-{day} 0{it}" for it in stamps))))
    assert [f"{it.time:%H:%M}" for it in batches][:3] == ["00:30", "01:00", "01:30"]


def test_shuffled_days_with_gaps_come_in_order_each_time(tmp_path, monkeypatch):
    monkeypatch.setattr(grids, "PIECE_CHARACTERS", 70)
    stamps = [f"2026-03-0{day}T{hour}:00Z" for hour in (19, 10) for day in (3, 1, 2)]
    (tmp_path / "days.csv").write_text("\n".join(flows_at(*stamps)))
    recording = Recording([tmp_path / "days.csv"], NETWORK)
    for _ in range(2):
        assert [it.readings[0].flow_vph for it in recording] == [4, 1, 5, 2, 3, 0]
    assert len(recording) == 6
    assert recording.times() == {it.time for it in recording}


def test_a_lane_that_stops_reporting_is_seen_to_be_missing(tmp_path):
    rows = ["08:00Z,off-out,30,1,600", "08:00Z,off-out,30,2,240", "10:00Z,off-out,30,1,480"]
    text = "time,detector,interval_s,lane,flow_vph" + "".join(f"\n2026-03-05T{it}" for it in rows)
    assert read(tmp_path, text)[1].readings == (
        Reading("off-out", 480, lane=1),
        Reading("off-out", lane=2),
    )


def test_every_sheet_with_the_header_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the time of the survey"])
    for minute in (0, 1):
        sheet = book.create_sheet()
        sheet.append(["time", "detector", "interval_s", "occupancy_pct"])
        sheet.append([datetime(2026, 3, 5, 8, minute), "SA", 30, 0.125])
        sheet["D2"].number_format = "0.0%"
    book.save(tmp_path / "book")
    assert list(Recording([tmp_path / "book"], NETWORK)) == [
        batch_at(seconds, Reading("SA", occupancy_pct=12.5)) for seconds in (0, 60)
    ]


def test_files_that_unpack_without_end_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "RATIO_CHECKED_FROM_BYTES", 100_000)
    with pytest.raises(InputError, match="250 times its size"):
        read(tmp_path, gzip.compress(CLEAN.encode() + b"\n" * 5_000_000))
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/sharedStrings.xml", " " * 5_000_000)
    with pytest.raises(InputError, match="250 times its size"):
        Recording([tmp_path / "book.xlsx"], NETWORK)


def test_a_row_without_end_is_refused(tmp_path):
    with pytest.raises(InputError, match="a row of over 1,000,000 characters"):
        read(tmp_path, CLEAN * 10 + "1," * 1_100_000)


def test_a_batch_that_is_sent_again_after_a_crash_is_archived_once(tmp_path):
    first, second = EXPECTED[:2]
    archive = Archive(tmp_path / "unbroken", NETWORK)
    archive.append(first), archive.append(second)
    expected = archive.latest_files(1)[0].read_bytes()
    for kept_bytes in (len(expected), len(expected) - 5):  # the second tears the last row
        (path := tmp_path / "2026-03-05.csv").write_bytes(expected[:kept_bytes])
        archive = Archive(tmp_path, NETWORK)
        archive.append(first), archive.append(second)
        assert path.read_bytes() == expected


@pytest.mark.parametrize("text", ["R2\r=2+2", "R2\n=2+2", 'R2"\r\n,=2', "\n=2", "\uff1d2+2"])
def test_no_text_becomes_a_formula_or_another_row(text):
    (row,) = csv.reader(io.StringIO(csv_text([[text, 1]]), newline=""))
    assert row == [text if text.startswith("R") else f"'{text}", "1"]
