"""Stamps without a date, in bare numbers, with the day first, or closer than their neighbours'."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from motorway.errors import InputError
from motorway.io import grids
from recordings.column_map import ColumnMap
from recordings.feed import FeedReader
from tests.recordings.tables import NETWORK, drafted, mapped, recording, said, table

COUNTS = mapped("count: n")


def ends(found):
    return [f"{time.astimezone(NETWORK.zone):%Y-%m-%d %H:%M}" for time in sorted(found.times())]


def at(*times):
    return "t,n" + "".join(f"\n{time},20" for time in times)


@pytest.mark.parametrize(
    "times",
    [
        ("07:59", "08:00", "08:01"),
        ("7:59 AM", "8:00 AM", "8:01 AM"),
        ("479", "480", "481"),
        ("28740", "28800", "28860"),
        ("759", "800", "801"),
        ("7.9833", "8", "8.0167"),
        ("0.332639", "0.333333", "0.334028"),
    ],
)
def test_times_of_day_take_the_map_s_date(tmp_path, times):
    expected = [f"2026-03-05 08:0{minute}" for minute in range(3)]
    assert ends(recording(tmp_path, {"SA": at(*times)}, COUNTS + "date: 2026-03-05")) == expected
    assert ends(drafted(tmp_path, {"SA 2026-03-05.csv": at(*times)})) == expected


def test_without_any_date_a_stand_in_is_used_but_not_in_a_live_feed(tmp_path):
    found = recording(tmp_path, {"SA": at("08:00")}, COUNTS)
    assert ends(found) == ["2000-01-03 08:01"]
    assert said(found, "no date, so they are put on 2000-01-03")
    stated = ColumnMap(columns={"time": "t", "count": "n"}, stamp="end", interval_s=60)
    with pytest.raises(InputError, match="'08:00' is not a date and time"):
        FeedReader(NETWORK, stated, {}).read([("SA", at("08:00").encode())])


def test_one_span_among_plain_times_is_not_taken_for_an_offset(tmp_path):
    found = recording(tmp_path, {"SA": at("07:58", "07:59", "08:00-08:01")}, COUNTS)
    assert said(found, "'08:00-08:01' is not a plain time of day")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("t", "{0:%H:%M}-{1:%H:%M}"),
        ("t", "{0:%Y-%m-%d %H:%M}-{1:%H:%M}"),
        ("t", "{0:%I:%M} - {1:%I:%M %p}"),
        ("Datum,Zeit", "{0:%d.%m.%Y,%H:%M:%S} bis {0:%H:%M}:59"),
        ("Date,Hour,Minute", "{0:%Y-%m-%d},{0.hour},{0.minute}"),
        ("Minute,Stunde,Tag,Monat,Jahr", "{0.minute}.0,{0.hour},5,3,2026"),
        ("Year,Month,Day,Time", "26,March,5,{0:%H:%M}"),
        ("t,Hour,Minute,Date", "{0:%Y-%m-%dT%H:%M}+01:00,3,{0.minute},2026-03-05"),
        ("exported,t", "2026-04-01 09:00,{0:%Y-%m-%d %H:%M}"),
    ],
)
def test_a_draft_reads_spans_and_stamps_in_several_columns(tmp_path, header, form):
    times = [datetime(2026, 3, 5, 11, 58) + timedelta(minutes=n) for n in range(4)]
    text = f"{header},n" + "".join(f"\n{form.format(*span)},20" for span in pairwise(times))
    found = drafted(tmp_path, {"SA 2026-03-05.csv": text})
    assert ends(found) == [f"{time:%Y-%m-%d %H:%M}" for time in times[1:]]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["2026-03-05 23:58-23:59", "2026-03-05 23:59-00:00"], "2026-03-06 00:00"),
        (["2026-03-05 07:58-08:00", "2026-03-05 07:59-08:00"], "2026-03-05 16:59"),
    ],
    ids=["spans", "offsets"],
)
def test_spans_are_told_from_offsets_whatever_the_map_s_stamp(tmp_path, times, expected):
    found = recording(tmp_path, {"SA": at(*times)}, COUNTS.replace("start", "end"))
    assert ends(found)[-1] == expected


def test_a_draft_takes_the_interval_from_spans_that_leave_gaps(tmp_path):
    found = drafted(tmp_path, {"SA": at("08:00-08:05", "08:15-08:20", "08:30-08:35")})
    assert ends(found)[0].endswith("08:05")


def test_a_draft_does_not_stamp_rows_by_their_date_alone(tmp_path):
    with pytest.raises(InputError, match="no column holds a time of day"):
        drafted(tmp_path, {"SA": "date,slot,n\n2026-03-05,96,20\n2026-03-05,97,20"})


def test_numbers_that_may_be_minutes_or_hhmm_need_their_unit(tmp_path):
    files, stated = {"SA": "d,t,n\n5.3.2026,600,1\n5.3.2026,601,1"}, mapped("date: d, count: n")
    with pytest.raises(InputError, match=r"row 2.*give time_unit"):
        recording(tmp_path, files, stated)
    assert ends(recording(tmp_path, files, stated + "time_unit: hhmm"))[0] == "2026-03-05 06:01"
    assert ends(recording(tmp_path, files, stated + "time_unit: minutes"))[0] == "2026-03-05 10:01"


COUNTS_AND_PART = (
    "columns: {{time: t, count: n}}\nstamp: end\ninterval_s: 60\n"
    "parts: [{{file: '401', date_format: '%d/%m/%Y %H:%M{}'}}]"
)
PEMS = {
    "web": ("5 Minutes,Flow (Veh/5 Minutes),% Observed", "{} 8:00,30,100"),
    "5-minute": ("", "{} 08:00:00,401,7,210,W,ML,.5,20,100,150,.1,50"),
}


@pytest.mark.parametrize("kind", PEMS)
@pytest.mark.parametrize(
    ("name", "dates", "column_map", "expected"),
    [
        ("401", ("04/01/2025", "05/01/2025"), None, ["01-04", "01-05"]),
        ("401", ("01/04/2025", "01/05/2025"), None, ["01-04", "01-05"]),
        ("401", ("04/01/2025", "13/01/2025"), None, ["01-04", "01-13"]),
        ("401", ("04/01/2025",), None, ["04-01"]),
        ("401", ("04/01/2025",), COUNTS_AND_PART, ["01-04"]),
        ("401_2025_01_04", ("04/01/2025",), None, ["01-04"]),
        ("401", ("04/01/2025",), "date_format: '%d/%m/%Y %H:%M{}'", ["01-04"]),
    ],
)
def test_pems_saved_with_the_day_first(tmp_path, kind, name, dates, column_map, expected):
    header, row = PEMS[kind]
    files = {name: "\n".join([header, *map(row.format, dates)])}
    found = recording(tmp_path, files, column_map and column_map.format(":%S" * (kind != "web")))
    assert [end[5:10] for end in ends(found)] == expected


@pytest.mark.parametrize(
    ("stamps", "delimiter", "column_map", "warns"),
    [
        (["04/01/2025 08:00:00"], ",", None, False),
        (["04/01/2025 08:00"], ",", None, True),
        (["4/1/2025 8:00:00", "4/2/2025 8:00:00"], ",", None, True),
        (["04/01/2025 08:00:00"], ";", None, True),
        (["2025-04-01 08:00:00"], ",", None, True),
        (["04/04/2025 08:00"], ",", None, False),
        (["04/01/2025 08:00"], ",", "date_format: '%m/%d/%Y %H:%M'", False),
    ],
)
def test_a_guess_at_a_resaved_pems_file_s_dates_is_reported(
    tmp_path, stamps, delimiter, column_map, warns
):
    text = "\n".join(f"{stamp},401,7,210,W,ML,.5,20,100,150,.1,50" for stamp in stamps)
    found = recording(tmp_path, {"x": text.replace(",", delimiter)}, column_map)
    assert said(found, "1 April 2025") == warns


def polls(step_s):
    return [f"08:{second // 60:02}:{second % 60:02}" for second in range(step_s + 1, 302, step_s)]


def test_a_pems_station_that_reports_more_often_loses_no_readings(tmp_path, monkeypatch):
    monkeypatch.setattr(grids, "PIECE_CHARACTERS", 100)
    rows = [f"03/05/2026 {time},401,{n},.1,50" for n, time in enumerate(polls(20))]
    rows += [f"03/05/2026 {time},402,10,.1,50" for time in polls(30)]
    found = recording(tmp_path, {"x": "\n".join(sorted(rows))})
    flows_vph = [{own.detector: own.flow_vph for own in batch.readings} for batch in found]
    assert flows_vph == [{"401": 180 * n, "402": 1200} for n in range(15)]
    assert said(found, "401 reports every 20 s")
    assert max(found.times()) == datetime(2026, 3, 5, 7, 5, tzinfo=UTC)


def test_aligning_a_table_merges_no_stamps_of_a_faster_station(tmp_path):
    text = table("t,n", *(f"{time},{n}" for n, time in enumerate(polls(20))))
    found = recording(tmp_path, {"SA": text}, COUNTS.replace("60", "30") + "align_stamps: true")
    assert len(found) == 15
    assert said(found, "stamps are 20 s apart, but the interval is stated as 30 s")
