"""What DATEX II's several values for one site are, and what a file says about itself."""

import json
from datetime import UTC, datetime

import pytest

from motorway.errors import InputError
from motorway.readings import Reading
from motorway.runtime.stored_state import restored
from recordings.column_map import ColumnMap
from recordings.feed import FeedReader
from recordings.recording import Recording
from recordings.rows import ReadContext
from tests.datex_files import (
    AT_7,
    Value,
    basic,
    checked,
    files_of,
    length,
    measurements,
    no_schemas,
    publication,
    site,
    tag,
    types,
)
from tests.roads import CORRIDOR, batch_at, road_of

NETWORK = road_of(CORRIDOR.replace("id: SB", "id: S2/westBound")).network
CAR, LORRY = types("car"), types("lorry")
SHORT, LONG = length("lessThan", 6), length("greaterThanOrEqualTo", 6)
both_versions = pytest.mark.parametrize("version", [2, 3])


def recording(folder, files, **stated):
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    context = ReadContext(NETWORK, ColumnMap(**stated), logs=False)
    return Recording([folder / name for name in files], NETWORK, context=context)


def sent(found):
    """Each interval's end in minutes after 07:00, its length, and its lanes' values."""
    return [
        (part.time.minute, part.interval_s, [(lane.lane, *lane[1:4]) for lane in part.readings])
        for batch in found.as_sent()
        for part in batch.parts()
    ]


def flow(data, lanes="", **more):
    return Value("Flow", data, lanes, **more)


def speed(data, lanes="", **more):
    return Value("Speed", data, lanes, **more)


def at(minute):
    return tag("measurementOrCalculationTime", tag("timeValue", f"2026-03-05T07:0{minute}:00Z"))


def only(vehicles):
    return tag("forVehiclesWithCharacteristicsOf", vehicles)


def test_files_of_version_3_are_validated_as_they_are_written():
    if reason := no_schemas():
        pytest.skip(reason)
    for text in files_of("SC", flow(600, "1"), speed(90, "1"), lane_count=1).values():
        with pytest.raises(Exception, match="is not expected"):
            checked(text.replace("headerInformation", "header"))


MOVING, HARMONIC = "movingAverageOfSamples", "harmonicAverageOfSamplesInATimePeriod"
PLAIN = "arithmeticAverageOfSamplesInATimePeriod"
BY_CLASS = [
    Value(kind, number, vehicles=vehicles)
    for lane in ((900, 300, 100, 80), (600, 0, 120, -1))
    for kind, vehicles, number in zip(
        ("Flow", "Flow", "Speed", "Speed"), (SHORT, LONG) * 2, lane, strict=True
    )
]
LAYOUTS = {
    "numbered lanes": (
        [flow(1380, "1"), speed(104, "1"), flow(1140, "2"), speed(91, "2")],
        [(1, 1380, 104, None), (2, 1140, 91, None)],
    ),
    "unnamed lanes": (
        [flow(600), speed(120), flow(1800), speed(60)],
        [(1, 600, 120, None), (2, 1800, 60, None)],
    ),
    "unnamed lanes, flows first": (
        [flow(600), flow(600), speed(120), speed(60), Value("Concentration", 9)],
        [(1, 600, 120, 9), (2, 600, 60, 9)],
    ),
    "unnamed lanes by class": (BY_CLASS, [(1, 1200, 95, None), (2, 600, 120, None)]),
    "one value for both lanes": ([flow(2400, "12")], [(None, 2400, None, None)]),
    "a total beside one lane": (
        [flow(60, "1"), speed(50, "1"), flow(2400)],
        [(None, 2400, None, None)],
    ),
    "a total, and speeds by lane": (
        [flow(2400), speed(80, "1"), speed(100, "2")],
        [(None, 2400, 90, None)],
    ),
    "two periods": ([flow(900, period_s=3600), flow(1200)], [(None, 1200, None, None)]),
    "three means": (
        [speed(70, method=MOVING), speed(80, method=HARMONIC), speed(90, method=PLAIN)],
        [(None, None, 90, None)],
    ),
    "cars timed, but not counted": (
        [
            flow(1200),
            flow(300, vehicles=LORRY),
            speed(100, vehicles=CAR),
            speed(80, vehicles=LORRY),
        ],
        [(None, 1200, 95, None)],
    ),
    "only lorries timed": (
        [flow(1200), flow(300, vehicles=LORRY), speed(80, vehicles=LORRY)],
        [(None, 1200, None, None)],
    ),
    "the cars' speed is faulty": (
        [
            *(flow(900, vehicles=CAR), flow(300, vehicles=LORRY), speed(80, vehicles=LORRY)),
            speed(basic("Speed", 0, error="true"), vehicles=CAR),
        ],
        [(None, 1200, None, None)],
    ),
    "the speed of no vehicles": (
        [flow(0), speed(basic("Speed", 0, attributes='numberOfInputValuesUsed="0"'))],
        [(None, 0, None, None)],
    ),
    "a class that the data overrides": (
        [flow(basic("Flow", 900, only(CAR)) + basic("Flow", 300, only(LORRY)))],
        [(None, 1200, None, None)],
    ),
}


@both_versions
@pytest.mark.parametrize(("values", "lanes"), LAYOUTS.values(), ids=LAYOUTS)
def test_several_values_of_a_site_are_combined(tmp_path, version, values, lanes):
    files = files_of("SC", *values, lane_count=2, version=version)
    assert sent(recording(tmp_path, files)) == [(1, 60, lanes)]


AXLES = tag("axleFlow", tag("axleFlowRate", 1500))
FAULTS = {
    "3 values of trafficFlow that differ only by their index, and it has 2": [flow(60)] * 3,
    "others name their lanes": [flow(60), flow(60), speed(90, "1")],
    "two values of trafficFlow .* at index 1 and 2": [flow(60, "1"), flow(60, "1")],
    "two values of trafficFlow .* at index 1\\.": [flow(basic("Flow", 60) + basic("Flow", 90))],
    "lane1 and lane2, beside": [flow(60, "12"), flow(60, "3")],
    "value 2 of site SC is not as": [
        flow(60),
        flow(tag("basicData", AXLES, 'xsi:type="TrafficFlow"')),
    ],
    "eastBound and westBound traffic. Give its detector the id SC/eastBound or SC/westBound": [
        flow(600, "1", side="eastBound"),
        flow(1800, "2", side="westBound"),
    ],
    "both directions together": [flow(600, side="bothWays")],
    "site SC leave vehicles out": [flow(300, vehicles=LORRY)],
    "of site SC leave vehicles out": [
        flow(900, vehicles=SHORT),
        flow(60, vehicles=length("greaterThan", 12)),
    ],
    "site SC overlap": [flow(900, vehicles=types("car", "lorry")), flow(60, vehicles=LORRY)],
    "its interval is unknown": [flow(60, period_s=None)],
}


@both_versions
@pytest.mark.parametrize(("cause", "values"), FAULTS.items(), ids=FAULTS)
def test_a_site_that_cannot_be_read_is_refused_with_the_cause(tmp_path, version, cause, values):
    with pytest.raises(InputError, match=cause):
        recording(tmp_path, files_of("SC", *values, lane_count=2, version=version))


def test_unnamed_lanes_need_their_number(tmp_path):
    with pytest.raises(InputError, match="it states no number of lanes"):
        recording(tmp_path, files_of("SC", flow(60), flow(90)))


def test_one_bad_site_is_named_once_and_the_others_are_read(tmp_path):
    sites = {"SC": [flow(60)] * 2, "SD": [flow(600)]}
    table, data = (
        publication("".join(write(*pair) for pair in sites.items()))
        for write in (site, measurements)
    )
    found = recording(tmp_path, {"sites": table, "data": data, "again": data})
    assert list(found) == [batch_at(60, Reading("SD", 600), interval_s=60)]
    (warning,) = (line for line in found.warnings if "site SC" in line)
    assert "sites, line 2" in warning
    assert found.unused_data.unused["their site cannot be read"] == 2


@pytest.mark.parametrize("second", [flow(600), flow(900), speed(90)])
def test_two_records_of_a_site_that_disagree_are_named(tmp_path, second):
    data = publication(measurements("SC", [flow(600)]) + measurements("SC", [second]))
    warnings = recording(tmp_path, {"data": data}, interval_s=60).warnings
    assert any("SC is there twice" in line for line in warnings) == (second.data == 900)


def test_two_tables_that_disagree_on_a_site(tmp_path):
    files = files_of("SC", flow(60, "1")) | {"other": publication(site("SC", [flow(60, "2")]))}
    with pytest.raises(InputError, match=r"other, line 2.*site SC is there twice"):
        recording(tmp_path, files)


@pytest.mark.parametrize("lane_count", [2, 3], ids=["of each side", "of both"])
def test_a_detector_s_id_chooses_the_direction(tmp_path, lane_count):
    values = flow(60, side="eastBound"), flow(900, side="westBound"), flow(600, side="westBound")
    (batch,) = recording(tmp_path, files_of("S2", *values, lane_count=lane_count))
    name = "S2/westBound"
    assert batch.readings == (Reading(name, 900, lane=1), Reading(name, 600, lane=2))


def test_a_site_that_lies_on_one_lane_is_not_the_whole_road(tmp_path):
    way = tag("l:carriageway", "mainCarriageway") + tag("l:lane", tag("l:laneNumber", 2))
    place = tag("l:supplementaryPositionalDescription", tag("l:carriageway", way))
    files = files_of("SC", flow(600)) | {"sites": publication(site("SC", [flow(0)], place=place))}
    assert sent(recording(tmp_path, files)) == [(1, 60, [(2, 600, None, None)])]


WHOLE_PROFILE = tag(
    "period", tag("c:startOfPeriod", AT_7) + tag("c:endOfPeriod", "2026-03-05T07:03:00Z")
)


@pytest.mark.parametrize("time", [None, WHOLE_PROFILE], ids=["a stamp", "a period"])
def test_a_time_profile_has_an_interval_for_each_value(tmp_path, time):
    profile = "".join(
        basic("Flow", 1000 * (n + 1), at(n), error="true" * (n == 1)) for n in range(3)
    )
    assert sent(recording(tmp_path, files_of("SC", flow(profile), time=time))) == [
        (n, 60, [(None, flow_vph, None, None)]) for n, flow_vph in enumerate((1000, None, 3000), 1)
    ]


def test_each_quantity_has_its_own_period(tmp_path):
    assert sent(recording(tmp_path, files_of("SC", flow(600), speed(90, period_s=300)))) == [
        (1, 60, [(None, 600, None, None)]),
        (5, 300, [(None, None, 90, None)]),
    ]


def test_version_3_says_what_its_stamp_marks_and_which_values_are_no_measurements(tmp_path):
    fault = tag("c:faultLastUpdateTime", AT_7) + tag("physicalQuantityFaultType", "other")
    top = tag("basicData", tag("maximumSpeed", tag("c:speed", 180)), 'xsi:type="TrafficSpeed"')
    values = (
        *(flow(2400), speed(top)),
        Value("Concentration", 9, before=tag("physicalQuantityFault", fault)),
    )
    time = tag("timeMeaning", "endTime") + tag("timeValue", AT_7)
    found = recording(tmp_path, files_of("SC", *values, time=time))
    assert sent(found) == [(0, 60, [(None, 2400, None, None)])]
    assert "1 row, as their supplier marks them as faulty" in found.warnings[-1]


def test_version_2_says_that_a_lane_runs_the_other_way(tmp_path):
    turned = tag("locationCharacteristicsOverride", tag("reversedFlow", "true"))
    files = files_of("SC", flow(600, "1"), flow(900, "2", before=turned), version=2)
    lanes = [(1, 600, None, None), (2, None, None, None)]
    assert sent(recording(tmp_path, files)) == [(1, 60, lanes)]


@both_versions
@pytest.mark.parametrize("status", ["real", "test", "technicalExercise"])
def test_data_that_is_not_real_causes_one_warning(tmp_path, version, status):
    files = files_of("SC", flow(600), version=version, status=status)
    found = recording(tmp_path, files | {"again": files["data"]})
    warnings = [line for line in found.warnings if f"informationStatus is '{status}'" in line]
    assert len(warnings) == (status != "real")


def without_table(*values, version=2):
    return {"data": files_of("SC", *values, version=version)["data"]}


def test_values_that_name_their_kind_need_no_site_table(tmp_path):
    expected = [(6, 360, [(None, 2330, 97, None)])]
    files = without_table(flow(2330), speed(97))
    assert sent(recording(tmp_path, files, interval_s=360)) == expected
    period = tag("measurementOrCalculationPeriod", 360)
    files = without_table(flow(basic("Flow", 2330, period)), speed(basic("Speed", 97, period)))
    assert sent(recording(tmp_path, files)) == expected


def test_one_vehicle_s_speed_is_not_the_mean(tmp_path):
    single = tag("basicData", tag("speed", 180), 'xsi:type="IndividualVehicleDataValues"')
    files = without_table(flow(600), speed(single), version=3)
    assert sent(recording(tmp_path, files, interval_s=60)) == [(1, 60, [(None, 600, None, None)])]


@pytest.mark.parametrize(
    ("values", "stated", "cause"),
    [
        ([flow(60)], {}, "or give interval_s in a map"),
        ([flow(60)] * 2, {"interval_s": 60}, "several values of one kind"),
        ([flow(basic("Flow", 60, only(LORRY)))], {"interval_s": 60}, "leave vehicles out"),
    ],
)
def test_what_needs_a_site_table(tmp_path, values, stated, cause):
    with pytest.raises(InputError, match=cause):
        recording(tmp_path, without_table(*values), **stated)


@pytest.mark.parametrize(
    ("values", "lanes"),
    [
        (
            [Value("Flow", 1500), Value("Flow", 90, "1", LORRY), Value("Flow", 10, "2", LORRY)],
            [(None, 1500, None, None)],
        ),
        (
            [Value("Flow", 600, "1"), Value("Speed", 100), Value("Speed", 80, "1", LORRY)],
            [(1, 600, 100, None)],
        ),
        ([Value("Flow", 100, "", LORRY), Value("Flow", 900, "1")], [(1, 900, None, None)]),
        (
            [Value("Flow", 1500), Value("Speed", 0, "1"), Value("Speed", 80, "2")],
            [(None, 1500, 80, None)],
        ),
        ([Value("Flow", 600, "1"), Value("Flow", 900, "9")], [(1, 600, None, None)]),
    ],
    ids=["lorries by lane", "lorries' speed", "the road's lorries", "empty lane", "oncoming"],
)
def test_a_part_of_the_traffic_does_not_spoil_the_whole(tmp_path, values, lanes):
    files = files_of("SC", *values, version=2)
    files["sites"] = files["sites"].replace("lane9", "opposingLanes")
    assert sent(recording(tmp_path, files)) == [(1, 60, lanes)]


@pytest.mark.parametrize("period_s", [None, 0, "NaN"])
def test_a_site_table_without_a_period_is_not_called_missing(tmp_path, period_s):
    files = files_of("SC", Value("Flow", 600, period_s=period_s), version=2)
    with pytest.raises(InputError, match="the site table gives site SC no period"):
        recording(tmp_path, files)


EARLIER_TABLE = """["dict", [["SC", ["dict", [["1", ["Site", {"interval_s": 60.0,
"kinds": ["dict", [["1", "trafficFlow"], ["2", "%s"]]],
"lanes": ["dict", [[null, ["dict",
[["trafficFlow", ["dict", [[["tuple", []], "1"]]]]]]]]]}]]]]]]]"""


def test_a_site_table_that_an_earlier_release_stored():
    def posted(second_kind):
        reader = FeedReader(NETWORK, ColumnMap(), restored(json.loads(EARLIER_TABLE % second_kind)))
        data = publication(measurements("SC", [flow(600), flow(900)])).encode()
        return reader.read([("body", data)], datetime(2026, 3, 5, 7, 1, tzinfo=UTC))[0]

    assert sent(posted("trafficHeadway")) == [(1, 60, [(None, 600, None, None)])]
    with pytest.raises(InputError, match="Put the site table again"):
        posted("trafficFlow")
