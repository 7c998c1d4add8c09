"""Today's IRIS and PeMS files, and tables without a row for each detector."""

import io
import struct
import zipfile
from datetime import UTC, datetime

import openpyxl
import pytest
from pytest import approx

from motorway.errors import InputError
from motorway.readings import Reading
from recordings.recording import Recording
from tests.roads import CORRIDOR, batch_at, road_of

ROAD = CORRIDOR.replace("id: SA,", "id: SA, loops: [11, 12, 13], auxiliary_lanes: [1],")
NETWORK = road_of(ROAD.replace("id: SB", "id: 9001/1").replace("id: SD", "id: 990001")).network


def recording(tmp_path, files, column_map=None):
    for name, content in files.items():
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    (tmp_path / "map.yaml").write_text(column_map or "")
    map_file = tmp_path / "map.yaml" if column_map else None
    return Recording([tmp_path / it for it in files], NETWORK, map_file)


def read(*arguments):
    return list(recording(*arguments))


def minute(*readings, at_s=60):
    return batch_at(at_s, *readings, interval_s=60)


SAMPLE = '{"time_stamp":"2026-03-05T01:00:30.000-06:00","period":30,\n"samples":{%s}}\n'


def test_an_iris_station_is_the_mean_of_its_ordinary_lanes(tmp_path):
    text = SAMPLE % '"SA":[1800,60],"SC":[null,50],"S9":[1,1]' + SAMPLE.replace("00:30", "01:00")
    assert read(tmp_path, {"station_sample": text % '"SC":[900,null]'}) == [
        batch_at(30, Reading("SA", 3600, approx(96.56064)), Reading("SC", None, approx(80.4672))),
        batch_at(60, Reading("SC", 1800)),
    ]


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def test_a_day_s_archive_with_bins_of_20_seconds(tmp_path):
    members = {"11.v20": b"\5" + b"\xff" * 4319, "99.v30": b"unread", "11.vlog": b"296,9930"}
    members["11.op20"] = struct.pack(">4320h", 1250, *[-1] * 4319)
    found = recording(tmp_path, {"20260305.traffic": zipped(members)})
    (batch,) = found
    assert (batch.time, batch.interval_s) == (datetime(2026, 3, 4, 23, 0, 20, tzinfo=UTC), 20)
    assert batch.readings == (Reading("11", 900, None, 12.5),)
    assert [it["rows"] for it in found.unused_data.entries()] == [1, 1]


@pytest.mark.parametrize(
    ("content", "bin_s"), [(b"\x14" * 1440, 60), (b"\x0a" * 2880, 30)], ids=["own bins", "spread"]
)
def test_a_binned_file_s_size_shows_how_a_long_period_is_stored(tmp_path, content, bin_s):
    found = recording(tmp_path, {"11.v60": content})
    first = next(found.as_sent())
    assert (len(found), first.interval_s) == (len(content), bin_s)
    assert first.readings == (Reading("11", 1200),)


def test_a_loop_whose_period_changed_keeps_both_parts_of_its_day(tmp_path):
    files = {"11.v30": b"\5" + b"\xff" * 2879, "11.v60": b"\xff" * 2879 + b"\6"}
    batches = recording(tmp_path, files).as_sent()
    assert [batch.readings[0].flow_vph for batch in batches] == [600, 720]


def test_another_road_s_bad_sample_refuses_nothing(tmp_path):
    (batch,) = read(tmp_path, {"x": SAMPLE % '"S9":["many"],"SC":[900,null]'})
    assert batch.readings == (Reading("SC", 1800),)


XML_SAMPLE = """<traffic_sample time_stamp='Thu Mar 05 01:00:30 CST 2026' period='30'>
<sample sensor='SA' flow='many'/><sample sensor='SC' flow='900'/></traffic_sample>"""


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"x": XML_SAMPLE}, "flow 'many' is not a number"),
        ({"x": SAMPLE % '"SA":["many",1],"SC":[900,null]'}, "samples.SA.0"),
        ({"x": SAMPLE % '"SA":[1,1],"SC":[900,null],"SA":[2,2],"SA":[1,1]'}, "has SA twice"),
        ({"11.v30": b"\5", "SC.v30": b"\x0f" + b"\xff" * 2879}, "has 2,880 bytes"),
    ],
)
def test_one_bad_iris_sensor_is_named_and_refuses_no_other(tmp_path, files, cause):
    found = recording(tmp_path, files)
    assert [batch.readings for batch in found] == [(Reading("SC", 1800),)]
    assert any(cause in warning for warning in found.warnings)


def test_pems_web_exports_of_one_station_make_one_reading(tmp_path):
    book, rest = openpyxl.Workbook(), ["# Lane Points", "% Observed"]
    book.active.append(["5 Minutes", "Lane 1 Flow (Veh/5 Minutes)", "Flow (Veh/5 Minutes)", *rest])
    book.active.append([datetime(2026, 3, 5, 8), 90, 200, 2, 100])
    book.create_sheet("PeMS Report Description").append(
        ["", "Segment", "Mainline VDS 990001 - Elm"]
    )
    book.save(content := io.BytesIO())
    speeds = "5 Minutes\tSpeed (mph)\t# Lane Points\t% Observed\n03/05/2026 8:00\t50\t2\t100.0"
    assert read(tmp_path, {"pems_output.xlsx": content.getvalue(), "990001_v.txt": speeds}) == [
        batch_at(300, Reading("990001", 2400, approx(80.4672), observed_pct=100), interval_s=300)
    ]


def mapped(columns, more=""):
    return f"columns: {{time: t, {columns}}}\nstamp: start\ninterval_s: 60\n{more}"


AT_8 = "2026-03-05 08:00"
BY_STATION = mapped("count: n")


def test_a_column_for_each_detector(tmp_path):
    table = f"t,sc,SC speed,ramp-in,X9,X9 speed\n{AT_8},40,90,10,1,1"
    found = recording(
        tmp_path, {"x": table}, mapped('count: "{detector}", speed_kmh: "{detector} speed"')
    )
    assert list(found) == [minute(Reading("SC", 2400, 90), Reading("ramp-in", 600))]
    assert found.unused_data.others == {"X9"}


def test_a_column_for_each_lane_with_its_status(tmp_path):
    table = f"t,id,q1,q2,q3,s1,s2,s3,v\n{AT_8},SC,20,99,,OK,defekt,,90"
    columns = 'detector: id, count: "q{lane}", status: "s{lane}", speed_kmh: v'
    found = recording(tmp_path, {"x": table}, mapped(columns, "good_status: ok"))
    assert list(found) == [minute(Reading("SC", 1200, 90, lane=1), Reading("SC", lane=2))]
    assert +found.unused_data.unused == {"their status is 'defekt'": 1}


@pytest.mark.parametrize(
    ("name", "title", "column_map"),
    [
        ("x.csv", "39990001,Site 9001/1 on 2026-11-12 at 11:13", BY_STATION),
        ("9001_1.csv", "From SC on", BY_STATION),
        ("x.csv", "", BY_STATION + "detector: 9001/1"),
    ],
)
def test_a_file_for_each_station(tmp_path, name, title, column_map):
    table = f"{title}\n\nt, n\n{AT_8},40"
    assert read(tmp_path, {name: table}, column_map) == [minute(Reading("9001/1", 2400))]


@pytest.mark.parametrize("stamp", ["46086,08:00:00", "46086.0,0.333333", "05.03.2026,0.333333"])
def test_a_spreadsheet_s_numbers_for_the_day_and_the_time(tmp_path, stamp):
    files = {"SC.csv": f"d,t,n\n{stamp},40"}
    assert read(tmp_path, files, mapped("date: d, count: n")) == [minute(Reading("SC", 2400))]


@pytest.mark.parametrize(
    ("files", "column_map", "expected"),
    [
        ({"x": SAMPLE % '"SA":["many",1]'}, None, r"x, samples\.SA\.0"),
        ({"x": SAMPLE % '"SA":[1,1],"SA":[2,1]'}, None, "has SA twice"),
        ({"11.v30": bytes(2880), "11.v60": b"\1" * 2880}, None, "v60: it and 11.v30 give"),
        ({"11.c60": bytes(1440)}, None, "has 2,880 or 5,760 bytes"),
        ({"11.v3600": bytes(24)}, None, "its bins last 3600 s"),
        ({"x": SAMPLE[:40]}, None, "not valid JSON"),
        ({"1.traffic": zipped({"11.v30": bytes(2880)})[:-9]}, None, "not a whole zip"),
        ({"x": "Hour,Speed (mph),% Observed\n3/5/2026 8:00,1,1"}, None, "by 5 minutes"),
        ({"x": f"SC to SA\nt,n\n{AT_8},1"}, BY_STATION, "both SA and SC"),
        ({"x": f"t,n\n{AT_8},1"}, BY_STATION, "neither its title nor its name"),
        ({"SC": "d,t,n\nsoon,08:00,1"}, mapped("date: d, count: n"), "row 2, d and t: 'soon"),
        ({"x": ""}, mapped("count: {detector}"), "in quotes"),
        ({"x": ""}, mapped('count: n, status: "s{lane}"'), "'count' needs {lane}"),
        ({"x": ""}, mapped('count: [n, "q{lane}"]'), "'count' needs {lane}"),
        ({"x": ""}, mapped("count: n, status: s"), "good_status or bad_status"),
    ],
)
def test_a_fault_names_its_cause(tmp_path, files, column_map, expected):
    with pytest.raises(InputError, match=expected):
        read(tmp_path, files, column_map)
