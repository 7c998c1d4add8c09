import gzip
import struct
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from motorway.errors import InputError
from motorway.io import xml_stream
from motorway.io.streams import read_bytes
from motorway.readings import Reading
from recordings.recording import ForeignRecordingError, Recording
from tests.conftest import SHARED
from tests.roads import CORRIDOR, batch_at, road_of

ROAD = CORRIDOR.replace("id: SA,", "id: 401, loops: [11, 12],").replace("id: SB", "id: 402")
NETWORK = road_of(ROAD).network
MPH_50 = approx(80.4672)


def read(tmp_path, files, column_map=None):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    (tmp_path / "map.yaml").write_text(column_map or "")
    map_file = tmp_path / "map.yaml" if column_map else None
    return list(Recording([tmp_path / it for it in files], NETWORK, map_file))


def raw(stamp, station, *values):
    return ",".join([f"03/05/2026 {stamp}", str(station), *values, *[""] * (24 - len(values))])


def test_pems_raw_keeps_lanes_and_joins_stamps_that_differ_by_seconds(tmp_path):
    rows = [
        raw("08:00:14", 401, "", "", "", "10", ".125", "50"),
        raw("08:00:15", 999, "unread"),
        raw("08:00:18", 402, "5", "", ""),
        raw("08:00:46", 401, "1", "", ""),
    ]
    any_map = "{columns: {time: t, detector: d, count: n}, stamp: start, interval_s: 60}"
    assert read(tmp_path, {"x": gzip.compress("\n".join(rows).encode())}, any_map) == [
        batch_at(
            30,
            Reading("401", lane=1),
            Reading("401", 1200, MPH_50, 12.5, lane=2),
            Reading("402", 600, lane=1),
        ),
        batch_at(60, Reading("401", 120, lane=1), Reading("401", lane=2)),
    ]


FIVE_MINUTES = "03/05/2026 08:00:00,401,7,210,W,ML,.5,20,"


@pytest.mark.parametrize(
    ("rest", "readings"),
    [
        (
            "50,150,.1,50,10,100,.125,50,1,0,50,.075,50,0,,,,,0",
            [
                Reading("401", 1200, MPH_50, 12.5, None, 100, 1),
                Reading("401", 600, MPH_50, 7.5, None, 0, 2),
            ],
        ),
        ("0,150,.1,50", [Reading("401", 1800, MPH_50, 10, None, 0)]),
        ("100,150,.1,50,10,100,.125,50,1", [Reading("401", 1800, MPH_50, 10, None, 100)]),
    ],
    ids=["lanes", "imputed totals", "a lane short of the total"],
)
def test_pems_five_minutes(tmp_path, rest, readings):
    assert read(tmp_path, {"x": FIVE_MINUTES + rest}) == [batch_at(300, *readings, interval_s=300)]


def test_pems_lanes_through_the_repeated_hour(tmp_path):
    start, lanes = FIVE_MINUTES.partition(",")[2], "100,3,.1,50,10,1,.1,50,1,10,2,.1,50,1"
    rows = [
        f"10/25/2026 0{it}:00,{start}{lanes}" for it in ("1:55", "2:00", "2:55", "2:00", "3:00")
    ]
    batches = read(tmp_path, {"x": "\n".join(rows)})
    assert [f"{it.time:%H:%M}" for it in batches] == ["00:00", "00:05", "01:00", "01:05", "02:05"]
    assert {tuple(it.flow_vph for it in batch.readings) for batch in batches} == {(12, 24)}


def test_one_bad_row_of_pems_refuses_no_other(tmp_path, caplog):
    rows = [raw("08:00:00", 401, "1"), raw("08:61:00", 401, "1"), raw("08:00:00", 402, "2")]
    rows += [raw("08:00:30", 402, "x")]
    assert read(tmp_path, {"x": "\n".join(rows)}) == [
        batch_at(0, Reading("401", 120, lane=1), Reading("402", 240, lane=1))
    ]
    assert "x, row 2, time: '03/05/2026 08:61:00'" in caplog.text


def test_a_table_that_only_looks_like_pems_needs_a_map(tmp_path):
    with pytest.raises(InputError, match="--map"):
        read(tmp_path, {"x": "When,Station,Flow,Speed,Occ\n03/05/2026 08:00:00,401,1200,90,8"})


def test_another_district_is_foreign(tmp_path):
    with pytest.raises(ForeignRecordingError, match="such as '999'"):
        read(tmp_path, {"x": raw("08:00:00", 999, "1", "0", "0")})


IRIS = """<?xml version='1.0'?>
<!DOCTYPE traffic_sample [<!ATTLIST sample speed CDATA 'UNKNOWN'>]>
<traffic_sample time_stamp='Thu Mar 05 01:00:29 CST 2026' period='30'>
<sample sensor='11' flow='600' occ='2.5'/>
<sample sensor='402' flow='600' speed='50'/>
<sample sensor='13' flow='unread'/>
</traffic_sample>"""


def test_iris_gives_a_station_s_flow_per_lane(tmp_path):
    assert read(tmp_path, {"x": IRIS}) == [
        batch_at(30, Reading("11", 600, None, 2.5), Reading("402", 1200, MPH_50))
    ]


COUNTS = struct.pack("2880b", 10, -1, 4, *[-1] * 2877)
SCANS = struct.pack(">2880h", 225, -1, -1, *[-1] * 2877)


@pytest.mark.parametrize(
    ("folder", "column_map", "day"),
    [
        ("20260305", "binned_date: 2020-01-01", datetime(2026, 3, 4, 23)),
        ("day", "binned_date: 2026-03-05", datetime(2026, 3, 4, 23)),
        ("day", None, datetime(2000, 1, 2, 23)),
    ],
)
def test_binned_counts_and_scans_make_one_reading(tmp_path, caplog, folder, column_map, day):
    files = {"11.v30": COUNTS, "11.c30.gz": gzip.compress(SCANS), "13.v30": b"unread"}
    files["11.s30"] = struct.pack("2880b", 50, *[-1] * 2879)
    first, third = read(tmp_path, {f"{folder}/{k}": v for k, v in files.items()}, column_map)
    assert first.time == day.replace(tzinfo=UTC) + timedelta(seconds=30)
    assert first.readings == (Reading("11", 1200, MPH_50, 12.5),)
    assert (third.time - first.time, third.readings) == (
        timedelta(minutes=1),
        (Reading("11", 480),),
    )
    assert ("have no date" in caplog.text) == (column_map is None)


def test_bins_follow_the_clock_through_its_change(tmp_path):
    batches = read(tmp_path, {"20261025/11.v30": bytes(2880)})
    assert len(batches) == 2880 - 120
    assert batches[-1].time == datetime(2026, 10, 25, 23, tzinfo=UTC)


SUMO = """<detector>
<interval begin="0.00" end="30.00" id="11" flow="0.00" occupancy="0.00" speed="-1.00"/>
<interval begin="00:00:30" end="00:01:00" id="11" flow="360.00" occupancy="6.00" speed="25.00"/>
<interval begin="60.00" end="61.00" id="11" flow="3600.00" occupancy="6.00" speed="25.00"/>
</detector>"""


def test_sumo(tmp_path):
    assert read(tmp_path, {"x": SUMO}, "sumo_start: 5 March 2026 08:00") == [
        batch_at(30, Reading("11", 0, None, 0)),
        batch_at(60, Reading("11", 360, 90, 6)),
    ]


def length(operator, metres):
    return (
        f"<lengthCharacteristic><comparisonOperator>{operator}</comparisonOperator>"
        f"<vehicleLength>{metres}</vehicleLength></lengthCharacteristic>"
    )


ANY, SHORT, LONG = (
    "<vehicleType>anyVehicle</vehicleType>",
    length("lessThan", 6),
    length("greaterThanOrEqualTo", 6),
)


def datex(*values):
    """A site table and measured data, from each value's lane, kind, vehicles and number."""
    table = data = ""
    for index, (lane, kind, vehicles, number) in enumerate(values, 1):
        table += (
            f'<measurementSpecificCharacteristics index="{index}"><period>60</period>'
            f"<specificLane>{lane}</specificLane>"
            f"<specificMeasurementValueType>traffic{kind}</specificMeasurementValueType>"
            f"<specificVehicleCharacteristics>{vehicles}</specificVehicleCharacteristics>"
            "</measurementSpecificCharacteristics>"
        )
        tag = {"Flow": "vehicleFlowRate", "Speed": "speed", "Concentration": "percentage"}[kind]
        error = "<d:dataError>true</d:dataError>" * (number is None)
        data += (
            f'<d:measuredValue index="{index}"><d:measuredValue>{error}'
            f"<d:{tag}>{number or 0}</d:{tag}></d:measuredValue></d:measuredValue>"
        )
    return {
        "data": '<d:d2LogicalModel xmlns:d="d"><d:siteMeasurements>'
        '<d:measurementSiteReference id="401"/>'
        f"<d:measurementTimeDefault>2026-03-05T07:00:00Z</d:measurementTimeDefault>{data}"
        "</d:siteMeasurements></d:d2LogicalModel>",
        "table": f'<d2LogicalModel><measurementSiteRecord id="401">{table}'
        "</measurementSiteRecord></d2LogicalModel>",
    }


def test_datex_counts_each_vehicle_once(tmp_path):
    files = datex(
        *[("lane1", "Flow", *counted) for counted in ((SHORT, 600), (LONG, 120), (ANY, 720))],
        ("lane1", "Speed", ANY, -1),
        ("lane1", "Concentration", ANY, 7),
        *[("lane2", "Flow", *it) for it in ((SHORT, 900), (LONG, 300))],
        *[("lane2", "Speed", *it) for it in ((SHORT, 100), (LONG, 80))],
        *[("hardShoulder", "Flow", *counted) for counted in ((SHORT, 60), (LONG, None))],
        ("allLanesCompleteCarriageway", "Flow", ANY, 1980),
    )
    readings = (
        Reading("401", 720, None, 7, lane=1),
        Reading("401", 1200, 95, lane=2),
        Reading("401", lane=3),
    )
    assert read(tmp_path, files) == [batch_at(60, *readings, interval_s=60)]
    assert read(tmp_path, files, "datex_stamp: end") == [batch_at(0, *readings, interval_s=60)]


ONE_FLOW = datex(("lane1", "Flow", ANY, 60))


def test_values_that_the_site_table_lacks_are_reported(tmp_path, caplog):
    data = datex(("lane1", "Flow", ANY, 60), ("lane1", "Speed", ANY, 90))["data"]
    (batch,) = read(tmp_path, ONE_FLOW | {"data": data})
    assert batch.readings == (Reading("401", 60, lane=1),)
    assert "values 2 are not in the site table" in caplog.text


ENTITIES = '<!DOCTYPE detector [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><detector>&b;</detector>'


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"data": ONE_FLOW["data"]}, "data, line 1.*Add the MeasurementSiteTable"),
        ({"table": ONE_FLOW["table"]}, "table: a site table holds no readings"),
        (ONE_FLOW | {"data": datex(("lane1", "Speed", ANY, 9))["data"]}, "not as its site table"),
        (datex(("lane1", "Flow", LONG, 1), ("lane1", "Flow", length("lessThan", 9), 1)), "overlap"),
        ({"x": IRIS.replace("2.5", "high").replace("402", "9")}, "x, line 4, <sample>: occ 'high'"),
        ({"x": IRIS[:-20]}, "x, line 6: not valid XML: it is cut off"),
        ({"x": SUMO.replace('end="30.00"', 'end="3600"')}, "an interval of 3600 s"),
        ({"x": SUMO.replace("flow", "jam")}, "induction loops"),
        ({"x": ENTITIES}, "entities are not expanded"),
        ({"x": '<!DOCTYPE a [<!ENTITY a SYSTEM "map.yaml">]><a>&a;</a>'}, "not expanded"),
        ({"x": "<detector>" * 51}, "nested more than 50 deep"),
        ({"x": "<html></html>"}, "starts with <html>"),
        ({"x": "<tms_config/>"}, "rampctl import"),
        ({"11.v30": b"\xff" * 2880}, "no usable readings"),
        ({"11.v30": COUNTS[:-1]}, "11.v30: a .v30 file has 2,880 bytes"),
        ({"x": raw("08:00:00", 401, "many")}, "x, row 1, lane 1 flow: 'many'"),
    ],
)
def test_a_fault_names_its_cause(tmp_path, files, expected):
    with pytest.raises(InputError, match=expected):
        read(tmp_path, files)


@pytest.fixture
def formats():
    if not (SHARED / "formats").is_dir():
        pytest.skip("the agencies' files are not at ../shared/formats")
    return SHARED / "formats"


@pytest.mark.parametrize(
    ("name", "place", "batches", "first"),
    [
        ("pems/d05_text_station_raw_2012_01_23.txt.gz", "id: 500004", 2867, (240, 104.607, 1.06)),
        ("iris/stat_sample.xml", "id: S777", 1, (240, 106.217, 0.99)),
        ("iris/det_sample.xml", "id: S, loops: [3640]", 1, (720, None, 7.61)),
        ("sumo/e1_output.xml", "id: S, loops: [4055]", 2, (0, None, 0)),
    ],
)
def test_real_files(formats, name, place, batches, first):
    recording = Recording([formats / name], road_of(CORRIDOR.replace("id: SA", place)).network)
    assert len(recording) == batches
    assert next(iter(recording)).readings[0][1:4] == approx(first, abs=0.001)


def test_a_real_national_datex_publication(formats, tmp_path, monkeypatch):
    """All of it is unpacked, but only every 40th site is parsed, under a 40th of the limit."""
    site, tag = "PZH01_MST_0629_00", b"<siteMeasurements "
    head, *records = read_bytes(formats / "datex2" / "trafficspeed.xml.gz").split(tag)
    ours = [record for record in records if site.encode() in record]
    kept = dict.fromkeys([*records[:-1:40], *ours, records[-1]])
    (tmp_path / "data").write_bytes(tag.join([head, *kept]))
    limit = xml_stream.MAX_ELEMENT_CHARACTERS // 40
    monkeypatch.setattr(xml_stream, "MAX_ELEMENT_CHARACTERS", limit)
    network = road_of(CORRIDOR.replace("id: SA", f"id: {site}")).network
    files = [tmp_path / "data", formats / "datex2" / "MeasurementSiteTable.xml"]
    (batch,) = Recording(files, network)
    assert batch.readings[0][:4] == (site, 0, None, None)
