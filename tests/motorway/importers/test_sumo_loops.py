"""Which of a SUMO model's loops make its detectors, and why the others do not."""

import pytest

from motorway.errors import InputError
from motorway.importers.corridor import ImportOptions
from motorway.importers.importing import import_network
from tests.sumo_models import build_net, loop, row, write_model

TYPES = """<vType id="lorry" vClass="truck"/> <vType id="car"/>
<vTypeDistribution id="mix" vTypes="car lorry" probabilities="4 1"/>"""
TRIPS = [("m1", "m3"), ("m1", "left"), ("m1", "right"), ("west", "m3"), ("south", "m3")]


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    return build_net(tmp_path_factory.mktemp("net"))


@pytest.fixture
def imported(net, tmp_path):
    def run(loops, flow="", trips=TRIPS):
        """Imports the loops in both orders, which must give the same."""
        flows = [f'<flow from="{a}" to="{b}" type="mix" period="9" {flow}/>' for a, b in trips]
        found = []
        for ordered in (loops, loops[::-1]):
            path = write_model(tmp_path, net, "".join(flows), TYPES + "".join(ordered))
            found.append(import_network(path, ImportOptions()))
        assert found[0].network == found[1].network
        return found[0]

    return run


def reason(found, name):
    (line,) = (line for line in found.notes.lines() if name in line.rpartition(": ")[2])
    return line


STATION = row("st", "m1", 600, file="out.xml")


@pytest.mark.parametrize(
    ("extras", "why"),
    [
        (row("extra", "m1", 600, 'vTypes="lorry"', "out.xml"), "only some vehicles"),
        (row("extra", "m1", 300, 'vTypes="lorry"'), "only some vehicles"),
        (row("extra", "m1", 595, 'nextEdges="off"', "out.xml"), "only some vehicles"),
        (row("extra", "m1", 595, 'detectPersons="car"', "out.xml"), "only some vehicles"),
        ([loop("extra", "m1_0", 590, file="out.xml")], "in the same lane"),
        ([loop("extra", "m1_1", 600, file="out.xml")], "in the same lane"),
        (row("extra", "m1", 590), "in the same lane"),  # they write no output
        ([loop("extra", "m1_0", 1)], "inserts vehicles"),
        (row("extra", "m1", 4), "inserts vehicles"),
    ],
)
def test_a_station_is_the_row_that_counts_all_traffic(imported, extras, why):
    found = imported(extras + STATION)
    (station,) = found.network.detectors
    assert (station.id, station.loops, station.distrusted) == ("st", ("st_0", "st_1"), ())
    assert why in reason(found, "extra")


@pytest.mark.parametrize("types", ["mix", "car lorry"])
def test_loops_that_list_every_type_count_all(imported, types):
    (station,) = imported(row("st", "m1", 600, f'vTypes="{types}"')).network.detectors
    assert station.loops == ("st_0", "st_1")


def test_loops_for_cars_and_for_lorries_serve_only_through_the_bridge(imported):
    found = imported(row("a", "m1", 600, 'vTypes="car"') + row("b", "m1", 600, 'vTypes="lorry"'))
    (station,) = found.network.detectors
    assert (station.loops, len(found.bridge["detectors"][station.id])) == ((), 2)
    assert "Only the bridge adds up" in "".join(found.notes.lines())


@pytest.mark.parametrize(
    ("edge", "at_m", "flow", "distrusted"),
    [
        ("m1", 600, 'departPos="random_free"', ("flow_vph", "occupancy_pct")),
        ("m1", 50, 'departPos="150"', ("flow_vph", "occupancy_pct")),
        ("m1", 200, 'departPos="150"', ()),
        ("m3", 150, 'arrivalPos="100"', ("flow_vph", "occupancy_pct")),
        ("m2", 1, 'departPos="random_free"', ()),
    ],
)
def test_a_station_that_vehicles_never_reach_gives_no_flow(imported, edge, at_m, flow, distrusted):
    (station,) = imported(row("st", edge, at_m), flow).network.detectors
    assert station.distrusted == distrusted


def test_a_ramps_roles_go_to_the_loops_that_miss_no_lane(imported):
    found = imported([loop("half", "store_0", 1), *row("full", "store", 28)])
    assert [(own.id, own.role) for own in found.network.detectors] == [("full", "arrival")]
    assert "miss or misread" in reason(found, "half")


FEEDERS = [loop("in_west", "west_0", 20), loop("in_south", "south_0", 20)]


def test_a_ramp_is_followed_through_its_feeders(imported):
    found = imported([*FEEDERS, loop("out_l", "left_0", 50), loop("out_r", "right_0", 50)])
    assert {own.role or own.exit: set(own.loops) for own in found.network.detectors} == {
        "arrival": {"in_west", "in_south"},
        "off-off": {"out_l", "out_r"},
    }
    # 2 x 76 m, 152 m and 228 m hold 70 vehicles, and the junctions a few more.
    assert 70 <= found.network.origins[1].meter.max_queue_veh <= 75
    assert set(found.bridge["storage"]["on-light"]) == {"store", "west", "south"}


def test_one_feeders_loop_is_not_the_ramps_demand(imported):
    found = imported(FEEDERS[:1])
    assert not found.network.detectors
    assert "each other branch" in reason(found, "in_west")


def test_loops_before_a_further_source_do_not_count_the_demand(imported):
    (arrival,) = imported(FEEDERS, trips=[*TRIPS, ("store", "m3")]).network.detectors
    assert arrival.distrusted == ("flow_vph",)


def test_a_ramps_loop_under_the_entry_still_counts(imported):
    (arrival,) = imported([loop("in", "west_0", 2)], trips=TRIPS[:4]).network.detectors
    assert (arrival.role, arrival.distrusted) == ("arrival", ("occupancy_pct", "speed_kmh"))


def test_two_loops_of_one_name_are_refused(imported):
    with pytest.raises(InputError, match="another loop is called 'st_0'"):
        imported(STATION + STATION)


def test_a_long_vehicle_is_inserted_on_loops_that_a_car_clears(net, tmp_path):
    flow = '<vType id="long" vClass="trailer"/><flow from="m1" to="m3" type="long" period="9"/>'
    path = write_model(tmp_path, net, flow, "".join(row("early", "m1", 10) + STATION))
    assert "inserts vehicles" in reason(import_network(path, ImportOptions()), "early_0")
