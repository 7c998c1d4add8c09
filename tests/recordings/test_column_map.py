from datetime import UTC, datetime, time

import openpyxl
import pytest

from motorway.errors import InputError
from motorway.readings import Reading
from recordings.recording import Recording
from tests.roads import batch_at, road_of

NETWORK = road_of().network
MAP = """\
columns:
  date: Datum
  time: Uhrzeit
  detector: Messstelle
  lane: Spur
  count: Kfz
  speed_m_s: Tempo
  occupancy_fraction: Belegung
stamp: start
interval_s: 60
missing: [-1, defekt]
"""
TABLE = """\
Export vom 6. März
Datum;Uhrzeit;Messstelle;Spur;Kfz;Tempo;Belegung;Bemerkung
05.03.2026;08:00;SA;Spur 1;20;27,5;0,125;naß
05.03.2026;08:00;SA;Spur 2;defekt;-1,0;-1;
05.03.2026;08:00;elsewhere;Spur 1;anything;;;
"""
EXPECTED = [
    batch_at(60, Reading("SA", 1200, 99, 12.5, lane=1), Reading("SA", lane=2), interval_s=60)
]


def read(tmp_path, column_map, *tables):
    (tmp_path / "map.yaml").write_text(column_map, encoding="utf-8")
    paths = [tmp_path / f"table{n}.csv" for n in range(len(tables))]
    for path, table in zip(paths, tables, strict=True):
        path.write_bytes(table.encode("cp1252"))
    return list(Recording(paths, NETWORK, tmp_path / "map.yaml"))


def test_names_units_codes_and_start_stamps(tmp_path):
    assert read(tmp_path, MAP, TABLE) == EXPECTED


def test_a_workbook_with_date_and_time_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(TABLE.splitlines()[1].split(";"))
    book.active.append([datetime(2026, 3, 5), time(8), "SA", 1, 20, 27.5, 0.125])
    book.active.append([datetime(2026, 3, 5), time(8), "SA", 2, -1, -1, -1])
    book.save(tmp_path / "book.xlsx")
    (tmp_path / "map.yaml").write_text(MAP + "date_format: '%d.%m.%Y %H:%M'")
    assert list(Recording([tmp_path / "book.xlsx"], NETWORK, tmp_path / "map.yaml")) == EXPECTED


def test_stated_format_zone_encoding_and_decimal_mark(tmp_path):
    column_map = """
        columns: {time: t, detector: id, flow_vph: Stärke, speed_kmh: v, interval_s: T}
        stamp: end
        date_format: "%d/%m/%y %H:%M"
        timezone: UTC
        encoding: cp1252
        decimal: ","
        missing: {speed_kmh: 1255}
    """
    table = "t;id;Stärke;v;T\n05/03/26 07:00;SA;1.255;1.255;30"
    assert read(tmp_path, column_map, table) == [batch_at(0, Reading("SA", 1255))]


def test_a_map_leaves_our_own_format_alone(tmp_path):
    column_map = """
        {columns: {time: time, detector: detector, count: count}, stamp: start, interval_s: 60}
    """
    own = "time,detector,interval_s,count\n2026-03-05 08:00,SA,30,10"
    other = "time,detector,count\n2026-03-05 08:00,SA,10"
    assert read(tmp_path, column_map, own, other) == [
        batch_at(0, Reading("SA", 1200)),
        batch_at(60, Reading("SA", 600), interval_s=60),
    ]


def test_stamps_can_be_aligned(tmp_path):
    table = TABLE.replace("08:00;SA;Spur 1", "07:59:58;SA;1").replace("08:00;", "08:00:03;")
    assert read(tmp_path, MAP + "align_stamps: true", table) == EXPECTED


def test_unclear_times_can_be_dropped(tmp_path, caplog):
    own = "time,detector,interval_s,count\n25/10/26 02:30,SA,30,1\n25/10/26 04:00,SA,30,2"
    (batch,) = read(tmp_path, "{drop_unclear_times: true, date_format: '%d/%m/%y %H:%M'}", own)
    assert batch.time == datetime(2026, 10, 25, 3, tzinfo=UTC)
    assert "1 rows in a change of daylight saving" in caplog.text


def test_a_lane_with_a_value_that_cannot_be_read_counts_as_missing(tmp_path, caplog):
    assert read(tmp_path, MAP.replace(", defekt", ""), TABLE) == EXPECTED
    assert "row 4, Kfz: 'defekt' is not a plain number" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("count:", "cuont:", "line 6, columns.cuont: .*Did you mean 'count'"),
        ("Kfz", "Pkw", "table0.csv: the map's column 'Pkw' is not among Datum"),
        ("stamp: start", "", "add 'stamp: start' or 'stamp: end'"),
        ("interval_s: 60", "", "give interval_s once"),
        ("  lane: Spur\n", "  lane: Spur\n  speed_mph: V\n", "either speed_mph or speed_m_s"),
        ("stamp: start", "stamp: start\ndate_format: dd.mm.yyyy", "like '%d/%m/%Y"),
        ("stamp: start", "stamp: start\ndate_format: '%Y-%m-%d %H:%M'", "row 3.*does not fit"),
        ("stamp: start", "stamp: start\nencoding: latin-99", "not an encoding"),
        ("stamp: start", "stamp: start\nencoding: utf-16", "table0.csv: it is not in utf-16"),
    ],
)
def test_a_fault_names_its_place(tmp_path, old, new, expected):
    with pytest.raises(InputError, match=expected):
        read(tmp_path, MAP.replace(old, new), TABLE)
