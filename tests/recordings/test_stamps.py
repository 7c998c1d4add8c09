"""Stamps without a date, in bare numbers, with the day first, or closer than their neighbours'."""

from datetime import UTC, datetime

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


def test_a_span_of_time_is_not_taken_for_an_offset(tmp_path):
    with pytest.raises(InputError, match="'08:00-08:01' is not a plain time of day"):
        recording(tmp_path, {"SA": at("08:00-08:01")}, COUNTS)


def test_numbers_that_may_be_minutes_or_hhmm_need_their_unit(tmp_path):
    files, stated = {"SA": "d,t,n\n5.3.2026,600,1\n5.3.2026,601,1"}, mapped("date: d, count: n")
    with pytest.raises(InputError, match=r"row 2.*give time_unit"):
        recording(tmp_path, files, stated)
    assert ends(recording(tmp_path, files, stated + "time_unit: hhmm"))[0] == "2026-03-05 06:01"
    assert ends(recording(tmp_path, files, stated + "time_unit: minutes"))[0] == "2026-03-05 10:01"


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
        ("401_2025_01_04", ("04/01/2025",), None, ["01-04"]),
        ("401", ("04/01/2025",), "date_format: '%d/%m/%Y %H:%M{}'", ["01-04"]),
    ],
)
def test_pems_saved_with_the_day_first(tmp_path, kind, name, dates, column_map, expected):
    header, row = PEMS[kind]
    files = {name: "\n".join([header, *map(row.format, dates)])}
    found = recording(tmp_path, files, column_map and column_map.format(":%S" * (kind != "web")))
    assert [end[5:10] for end in ends(found)] == expected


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
