"""What a recording says of the rows that it does not use, and of a map that seems wrong."""

from datetime import UTC, datetime, timedelta

import pytest

from recordings.column_map import ColumnMap
from recordings.feed import FeedReader
from recordings.map_draft import draft_map
from recordings.recording import Recording
from tests.roads import road_of

NETWORK = road_of().network
RIGHT = (
    "columns: {time: t, detector: id, count: n, speed_mph: v, occupancy_pct: o}\n"
    "stamp: start\ninterval_s: 300"
)
ROWS = [
    f"2026-03-05 08:{minute:02},{name},200,62,7"
    for minute in (0, 5, 15, 20)
    for name in ("SA", "S-B", "SC", "SD", "ramp-in", "ramp-out", "off-out")
]


def read(tmp_path, rows, column_map=RIGHT):
    (tmp_path / "x.csv").write_text("\n".join(["t,id,n,v,o", *rows]))
    (tmp_path / "map.yaml").write_text(column_map)
    return Recording([tmp_path / "x.csv"], NETWORK, tmp_path / "map.yaml")


def test_every_row_is_used_or_accounted_for(tmp_path):
    recording = read(tmp_path, ROWS + ROWS[:1])
    assert recording.warnings == [
        "The files never mention SB (the nearest id in them is 'S-B')",
        "Not used: 4 rows, as their detectors are not in the network ('S-B')",
        "Not used: 1 row, as they repeat another row",
    ]
    assert sum(len(it.readings) for it in recording) == len(ROWS) - 4


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("300", "60", "stamps are 300 s apart, but the interval is stated as 60 s"),
        ("300", "900", "stamps are 300 s apart, but the interval is stated as 900 s"),
        ("speed_mph", "speed_kmh", "Speeds hardly exceed 62 km/h"),
        ("speed_mph", "speed_m_s", "Speeds are often 223 km/h"),
        ("count", "flow_vph", "Flows hardly exceed 100 veh/h a lane"),
        ("occupancy_pct", "occupancy_fraction", "about 700% in busy lanes"),
    ],
)
def test_a_map_that_the_data_contradict_is_caught(tmp_path, old, new, expected):
    assert expected in read(tmp_path, ROWS, RIGHT.replace(old, new)).warnings[0]


@pytest.mark.parametrize("day", [(3, 29), (10, 25)])
def test_a_live_feed_in_local_stamps_runs_through_a_change_of_the_clocks(day):
    reader, now = FeedReader(NETWORK, ColumnMap(), {}), datetime(2026, *day, 0, tzinfo=UTC)
    for _ in range(9):
        time = now + timedelta(minutes=15)
        stamp = f"{time.astimezone(NETWORK.zone):%Y-%m-%d %H:%M}"
        body = f"time,detector,interval_s,count\n{stamp},SA,900,5"
        assert reader.read([("body", body.encode())], now)[0].times() == {time}
        now = time


@pytest.mark.parametrize(
    "table",
    [
        "Export 5.3.2026\nDatum;Uhrzeit;MQ;Pkw;Kfz;Tempo [km/h];Status\n"
        "05.03.2026;08:00;SA;30;40;90,0;ok\n05.03.2026;08:01;SA;9;9;255;defekt",
        "end,SA flow (veh/h),SA speed,SB flow (veh/h)\n"
        "2026-03-05T07:01Z,2400,90,1\n2026-03-05T07:02Z,2400,90,1",
        "Site SA\nWhen,Vol 1,Vol 2,Speed 1,Speed 2\n"
        "2026-03-05 08:00,25,15,90,90\n2026-03-05 08:01,-1,15,90,90",
    ],
    ids=["long", "by detector", "by lane"],
)
def test_a_drafted_map_reads_its_table(tmp_path, table):
    (path := tmp_path / "x.csv").write_text(table)
    (tmp_path / "map.yaml").write_text(draft_map(path, NETWORK))
    first, second = Recording([path], NETWORK, tmp_path / "map.yaml")
    own = [reading for reading in first.readings if reading.detector == "SA"]
    assert (first.time, first.interval_s) == (datetime(2026, 3, 5, 7, 1, tzinfo=UTC), 60)
    assert (sum(reading.flow_vph for reading in own), {reading.speed_kmh for reading in own}) == (
        2400,
        {90},
    )
    assert {it.flow_vph for it in second.readings} <= {None, 1, 900, 2400}
