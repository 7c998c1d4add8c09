"""Values that share a detector and a time are combined rightly, or refused with the cause."""

import pytest
from pytest import approx

from motorway.errors import InputError
from motorway.io import grids
from motorway.readings import Reading
from recordings.column_map import ColumnMap
from tests.commands import command
from tests.recordings.tables import drafted, mapped, minutes, recording, said, table
from tests.roads import CORRIDOR, batch_at

LANES = mapped("detector: id, lane: l, count: n")


def first(found):
    return next(iter(found)).readings


def both_ways(column="direction", lanes=(1, 2, 3, 4)):
    rows = zip("NNSS", lanes, (25, 26, 9, 8), strict=True)
    return minutes(f"t,id,{column},l,n", *(f"SA,{way},{lane},{n}" for way, lane, n in rows))


@pytest.mark.parametrize(
    "text", [both_ways(), both_ways("Richtung"), both_ways("x", lanes=(1, 2, 1, 2))]
)
def test_two_directions_are_refused_until_one_is_picked(tmp_path, text):
    column = text.split(",")[2]
    with pytest.raises(InputError, match=f"two directions.*only: {{{column}: N}}"):
        recording(tmp_path, {"x": text}, LANES)
    found = recording(tmp_path, {"x": text}, LANES + f"only: {{{column}: n}}")
    assert first(found) == (Reading("SA", 1500, lane=1), Reading("SA", 1560, lane=2))
    assert said(found, f"6 rows, as the map's 'only' leaves out {column} 'S'")


@pytest.mark.parametrize(
    "text",
    [
        minutes("t,bound,lane,n", "EB,1,30", "WB,2,10"),
        minutes("t,movement,n", "NB car,30", "NB truck,5", "SB car,10"),
        minutes("t,what,value", "NB flow,30", "SB flow,5", "NB speed,90"),
    ],
)
def test_directions_are_known_by_their_labels(tmp_path, text):
    with pytest.raises(InputError, match="two directions"):
        drafted(tmp_path, {"SA": text})


def test_more_lanes_than_the_link_has_are_reported(tmp_path):
    assert said(recording(tmp_path, {"x": both_ways("x")}, LANES), "SA has 4 lanes")


def test_an_id_may_have_several_columns_and_another_name(tmp_path):
    stated = mapped("detector: [id, direction], lane: l, count: n", "ids: {SA N: SB, SA S: SC}")
    found = recording(tmp_path, {"x": both_ways(lanes=(1, 2, 1, 2))}, stated)
    assert [own[:2] for own in first(found)] == [
        *(("SB", 1500), ("SB", 1560), ("SC", 540), ("SC", 480))
    ]


CLASSES = mapped("detector: id, vehicle_class: c, count: n, speed_kmh: v, occupancy_pct: o")


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["car,30,100,6", "truck,10,80,4"], (2400, 95, 10)),
        (["car,20,100,9", "truck,20,100,9"], (2400, 100, 9)),
        (["car,40,100,", "truck,0,0,"], (2400, 100, None)),
        (["car,30,100,", "truck,10,80,", "Total,41,,7"], (2460, 95, 7)),
        (["car,30,100,", "truck,,,"], (None, 100, None)),
        (["car,30,100,", "truck,-1,-1,"], (None, 100, None)),
    ],
    ids=["summed", "alike", "no trucks", "with a total", "one unknown", "one negative"],
)
def test_vehicle_classes_in_rows(tmp_path, rows, expected):
    text = minutes("t,id,c,n,v,o", *(f"SA,{row}" for row in rows))
    assert first(recording(tmp_path, {"x": text}, CLASSES)) == (Reading("SA", *expected),)


def test_vehicle_classes_in_columns(tmp_path):
    stated = mapped("count: [a, b], speed_kmh: [va, vb]")
    text = table("t,a,b,va,vb", "08:00,30,10,100,80", "08:01,30,,100,", "08:02,30,0,100,0")
    found = recording(tmp_path, {"SA": text}, stated)
    assert [batch.readings[0][1:3] for batch in found] == [(2400, 95), (None, 100), (1800, 100)]
    assert said(found, "1 row, as one of the columns that are summed has no value")


def test_a_station_that_lacks_a_summed_column_is_refused(tmp_path):
    stated = mapped('count: ["{detector} car", "{detector} truck"]')
    with pytest.raises(InputError, match=r"'SB car' has no column like '{detector} truck'"):
        recording(tmp_path, {"x": minutes("t,SA car,SA truck,SB car,SB truk", "1,2,3,4")}, stated)


@pytest.mark.parametrize(
    ("column", "labels", "cause"),
    [
        ("Spur", "12", "They are lanes. Name 'Spur'"),
        ("x", ("car", "lorry"), "They are vehicle classes. Name 'x'"),
        ("Klasse", "12", "They are vehicle classes"),
        ("x", ("speed", "volume"), "different quantities"),
        ("x", "ab", "They differ in 'x'"),
        ("x", "aa", "their seconds.*single vehicle"),
    ],
)
def test_rows_that_mostly_disagree_name_the_cause(tmp_path, monkeypatch, column, labels, cause):
    monkeypatch.setattr(grids, "PIECE_CHARACTERS", 40)  # no piece holds both of a pair
    header, *rows = minutes(f"t,{column},n", f"{labels[0]},5", f"{labels[1]},7").splitlines()
    text = "\n".join([header, *rows[::2], *rows[1::2]])
    with pytest.raises(InputError, match=f"SA, row 2: most rows .* and in row 5. .*{cause}"):
        recording(tmp_path, {"SA": text}, mapped("count: n"))


def test_files_that_disagree_are_refused(tmp_path):
    files = {"a SA": minutes("t,n", "90"), "b SA": minutes("t,n", "7")}
    with pytest.raises(InputError, match=r"a SA, row 2: most rows.*b SA, row 2.*a part for each"):
        recording(tmp_path, files, mapped("count: n"))


def test_check_neither_sums_nor_picks_a_few_rows_that_disagree(tmp_path, monkeypatch):
    monkeypatch.setattr("evaluation.reports.network_diagram.draw_network", lambda *_: None)
    text = minutes("time,detector,interval_s,count", "SA,60,20") + "\n2026-03-05 08:01,SA,60,30"
    (tmp_path / "road.yaml").write_text(CORRIDOR)
    (tmp_path / "day.csv").write_text(text)
    words = " ".join(command("check road.yaml day.csv", tmp_path).stdout.split())
    assert "SA 66% 60 1,200 to 1,200" in words
    assert "day.csv, row 3: rows that disagree are set aside" in words
    assert "Not used: 2 rows, as another row has other values" in words


def test_parts_differ_by_file_and_by_row(tmp_path):
    stated = mapped(
        "count: n",
        "parts: [{file: 'slow*', interval_s: 120}, {only: {id: b}, detector: SB}]\ndetector: SA",
    )
    files = {
        "Slow.csv": table("t,n", "07:58,40"),
        "x": table("t,id,n", "08:00,a,10", "08:00,b,20"),
    }
    assert list(recording(tmp_path, files, stated)) == [
        batch_at(0, Reading("SA", 1200), interval_s=120),
        batch_at(60, Reading("SA", 600), Reading("SB", 1200), interval_s=60),
    ]


def test_a_station_s_speed_does_not_hide_the_counts_of_its_lanes(tmp_path):
    counts = minutes("time,detector,interval_s,lane,count", "SA,60,1,10", "SA,60,2,20")
    speeds = minutes("time,detector,interval_s,speed_kmh", "SA,60,90")
    found = recording(tmp_path, {"a": counts, "b": speeds})
    assert first(found) == (Reading("SA", 600, 90, lane=1), Reading("SA", 1200, 90, lane=2))


@pytest.mark.parametrize(
    ("text", "speed_kmh"),
    [
        (minutes("t,lane,count,speed", "Total,40,", "1,,80", "2,,100"), 90),
        (minutes("t,lane,count,speed", ",40,", "1,10,80", "2,30,100"), 95),
        (minutes("t,lane,count,speed", "Total,40,70", "1,,80", "2,,100"), 70),
        (minutes("t,SA flow,SA speed L1,SA speed L2,SA speed L3", "40,80,100,0"), 90),
        (minutes("t,flow,speed L1,speed L2", "40,80,100"), 90),
    ],
)
def test_a_station_s_count_does_not_hide_the_speeds_of_its_lanes(tmp_path, text, speed_kmh):
    assert first(drafted(tmp_path, {"SA": text}))[0] == Reading("SA", 2400, speed_kmh)


def flows_at_0801(found):
    return [(own.lane, own.flow_vph) for own in list(found)[1].readings]


@pytest.mark.parametrize(
    ("rows", "lost", "expected"),
    [
        (["1,all,30", "2,all,10"], "1,all", [(1, None), (2, 600)]),
        (["1,all,20", "2,all,20"], "2,all", [(1, 1200), (2, None)]),
        (["1,car,20", "1,bus,5", "2,car,15"], "1,bus", [(1, None), (2, None)]),
    ],
)
def test_a_row_that_lost_its_lane_is_no_total(tmp_path, rows, lost, expected):
    text = minutes("t,l,c,n", *rows).replace(f"08:01,{lost}", f"08:01,{lost[1:]}")
    found = recording(tmp_path, {"SA": text}, mapped("lane: l, vehicle_class: c, count: n"))
    assert flows_at_0801(found) == expected
    assert said(found, "its lane is empty") and said(found, "1 row, as their lane is empty")


@pytest.mark.parametrize("rows", [["car,30", "bus,10", ",40"], ["car,30", ",10"], [",40"]])
def test_an_empty_class_is_a_total_only_if_it_holds_the_others(tmp_path, rows):
    stated = mapped("vehicle_class: c, count: n")
    found = recording(tmp_path, {"SA": minutes("t,c,n", *rows)}, stated)
    assert flows_at_0801(found) == [(None, 2400)]


def test_a_vehicle_without_a_lane_hides_no_others(tmp_path):
    text = table("t,l,v", "08:00:01,1,90", "08:00:30,,90", "08:01:10,1,90", "08:01:59,2,90")
    assert flows_at_0801(recording(tmp_path, {"SA": text}, VEHICLES)) == [(None, 120)]


def test_lanes_with_names_take_a_part_each(tmp_path):
    files = {"SA": minutes("t,l,n", "left,30", "right,10")}
    with pytest.raises(InputError, match=r"'left' is no lane's number.*a part for each"):
        recording(tmp_path, files, mapped("lane: l, count: n"))
    parts = "parts: [{only: {l: left}, lane: 1}, {only: {l: right}, lane: 2}]"
    found = recording(tmp_path, files, mapped("count: n", parts))
    assert flows_at_0801(found) == [(1, 1800), (2, 600)]


def test_a_map_with_parts_outlasts_being_stored():
    stated = {"columns": {"time": "t"}, "stamp": "end", "interval_s": 60, "date": "2026-03-05"}
    stated["parts"] = [{"file": "a*", "only": {"q": "n"}, "columns": {"count": ["a", "b"]}}]
    given = ColumnMap.model_validate(stated)
    assert ColumnMap.model_validate_json(given.model_dump_json(exclude_unset=True)) == given


VEHICLES = "{columns: {time: t, lane: l, speed_kmh: v}, per_vehicle: true, interval_s: 60}"


def test_single_vehicles_are_counted(tmp_path):
    rows = ["00:01,1,90", "00:01,1,90", "00:30,1,120", "00:59,2,", "02:10,2,80", "40:00,1,70"]
    found = recording(tmp_path, {"SA": table("t,l,v", *(f"08:{row}" for row in rows))}, VEHICLES)
    assert [[own[1:3] for own in batch.readings] for batch in found] == [
        [(180, 100), (60, None)],
        [(0, None), (0, None)],
        [(0, None), (60, 80)],
        [(60, 70), (0, None)],
    ]


def test_a_draft_knows_single_vehicles(tmp_path):
    seconds = (1, 2, 5, 9, 10, 12, 19, 22, 23, 30, 33, 38, 40, 41, 47, 52, 55, 58)
    text = table("t,Vehicle,speed", *(f"08:00:{second:02},{second},90" for second in seconds))
    assert first(drafted(tmp_path, {"SA": text})) == (Reading("SA", 1080, 90),)


def test_a_draft_has_a_part_for_each_kind_of_file(tmp_path):
    values = {"SA cars": 30, "SA trucks": 10, "SA_speed": 95, "SA_occupancy": 8}
    files = {name: minutes("t,value", value) for name, value in values.items()}
    assert first(drafted(tmp_path, files)) == (Reading("SA", 2400, 95, 8),)


def test_an_interval_that_the_file_cuts_short_is_not_counted(tmp_path):
    rows = (f"08:0{second // 60}:{second % 60:02},1,90" for second in range(40, 120, 2))
    found = recording(tmp_path, {"SA": table("t,l,v", *rows)}, VEHICLES)
    assert list(found) == [batch_at(120, Reading("SA", 1800, 90, lane=1), interval_s=60)]
    assert said(found, "10 rows, as the file begins or ends within their interval")


@pytest.mark.parametrize(
    ("text", "speed_kmh"),
    [
        (minutes("t,id,Pkw,Lkw,Lkw-Anteil", "SA,30,10,25"), None),
        (minutes("t,id,car,truck,total", "SA,30,9,40"), None),
        (minutes("t,id,Class 1,Class 2,Class 3", "SA,25,10,5"), None),
        (minutes("t,id,Class 0,Class 1,Class 2", "SA,40,30,10"), None),
        (minutes("t,id,car count,bus count,bus speed,car speed", "SA,30,10,80,100"), 95),
        (minutes("t,id,count 0-5m,count 5-12m,count 12m+", "SA,25,10,5"), None),
        (minutes("t,id,count car,count truck,count other", "SA,25,10,5"), None),
        (minutes("t,id,volume filled,volume", "SA,45,40"), None),
        (minutes("t,SA,,,\n,Lane 1,,Lane 2,\n,car,truck,car,truck", "30,10,1,1"), None),
        (minutes("t,id,class,count", "SA,0,40", "SA,1,30", "SA,2,10"), None),
        (minutes("t,id,flow,speed,period", "SA,40,95,1"), 95),
        (minutes("t,SA,,SB,\n,car,truck,car,truck", "30,10,1,1"), None),
        (minutes(",SA,,SB,\nt,count,speed,count,speed", "40,95,1,90"), 95),
        (minutes("t,id,what,value", "SA,volume,40", "SA,speed,95"), 95),
        (minutes("t,id,what,value", "SA,speed limit,120", "SA,speed,95", "SA,volume,40"), 95),
        (minutes("t,id,what,value", "SA,cars,30", "SA,trucks,10", "SA,speed,95"), 95),
        (minutes("t,id,Typ,x", "SA,qPkw,30", "SA,qLkw,10", "SA,vPkw,100", "SA,vLkw,80"), 95),
        (minutes("t,id,what,value", "SA,flow L1,40", "SA,flow L2,9", "SA,speed L1,95"), 95),
        (minutes("t,id,class,count", "SA,vehicles,40", "SA,heavy vehicles,10"), None),
        (minutes("t,id,cars,trucks,unclassified", "SA,30,8,2"), None),
        (minutes("t,id,NB cars,NB trucks", "SA,30,10"), None),
        (minutes("t,id,0-50 km/h,50-100 km/h,100+ km/h", "SA,5,20,15"), None),
        (minutes("t,id,dir,count", "ramp,out,1", "ramp,in,40"), None),
        (minutes("time,detector,interval_s,count,lanes open", "SA,60,40,2"), None),
    ],
)
def test_a_draft_takes_all_traffic_once(tmp_path, text, speed_kmh):
    assert first(drafted(tmp_path, {"x": text}))[0][1:3] == (2400, approx(speed_kmh))


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("NB volume,WB volume", "are of two directions"),
        ("KFZ_R1,KFZ_R2", "are of two directions"),
        ("Pkw Nord,Pkw Süd", "are of two directions"),
        ("Anzahl Richtung 1,Anzahl Richtung 2", "are of two directions"),
        ("count left,count right", "may be lanes, vehicle classes or directions"),
        ("x,y", "nothing says what 'x' and 'y' measure"),
        ("count,^x$", "Rename it"),
    ],
)
def test_a_draft_does_not_take_the_first_of_several_columns(tmp_path, names, cause):
    with pytest.raises(InputError, match=cause):
        drafted(tmp_path, {"SA": minutes(f"t,{names}", "40,10")})


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (mapped("count: n, occupancy_pct: [a, b]"), "'occupancy_pct' cannot be summed"),
        (mapped("count: n, speed_kmh: [a, b]"), "several speeds need a count"),
        (mapped("count: []"), "give a name, or a list"),
        (mapped("count: n", "per_vehicle: true"), "a single vehicle has no 'count'"),
        (mapped("count: n", "date: 2026-03-05 08:00"), "a day without a time"),
        (mapped("count: n", "only: {n: 9}"), "no row fits the map's 'only'. They have n '1'"),
        (mapped("lane: l", "parts: [{file: a}]"), r"line 4, parts\[1\]: no measurements"),
        (mapped("count: n", "parts: [{file: SA, columns: {lane: l}}]"), "column 'l' is not among"),
        (mapped("", "parts: [{file: a, columns: {count: n}}]"), "none of the map's parts"),
    ],
)
def test_a_fault_of_the_map_names_its_cure(tmp_path, keys, expected):
    with pytest.raises(InputError, match=expected):
        recording(tmp_path, {"SA": minutes("t,n", "1")}, keys)
