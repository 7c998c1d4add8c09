"""A SUMO model's configuration and demand, worked out by hand and checked against SUMO."""

import re

import pytest

from evaluation.plants.sumo.engine import running
from motorway.errors import InputError
from motorway.importers.corridor import ImportOptions
from motorway.importers.importing import import_network
from motorway.importers.sumo.model_files import read_model
from tests.sumo_models import build_net, write_model

ROUTES = """<route id="on" edges="west store slip m3"/> <route id="past" edges="m1 m2 m3"/>
<routeDistribution id="inner">
  <route refId="on" probability="1"/> <route edges="m1 m2 m3" probability="3"/>
</routeDistribution>
<routeDistribution id="listed" routes="on past" probabilities="3 1"/>"""
END = '<end value="900"/>'


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    return build_net(tmp_path_factory.mktemp("net"))


@pytest.mark.parametrize(
    ("traffic", "peak_vph", "is_complete"),
    [
        ('<flow route="on" vehsPerHour="500"/> <flow route="past" period="1"/>', 500, True),
        (
            '<flow route="on" end="900" period="6"/> <flow route="on" begin="900" period="9"/>',
            600,
            True,
        ),
        ('<flow route="on" period="exp(0.1)"/> <flow route="on" probability="0.1"/>', 720, True),
        ('<flow route="on" begin="7:00:00" end="7:30:00" number="200"/>', 400, True),
        ('<flow route="on" period="1" number="30"/>', 120, True),
        ('<flow route="inner" period="9"/> <flow route="listed" period="18"/>', 250, True),
        (
            '<vehicle depart="5"><route edges="store"/></vehicle> <vehicle depart="9" route="on"/>',
            8,
            True,
        ),
        ('<trip depart="5" from="store" to="m3"/> <trip depart="5" from="x" to="m3"/>', 4, False),
        ('<vehicle depart="triggered" route="on"/> <flow route="on" period="0"/>', None, False),
        ('<flow route="on" vehsPerHour="nan"/> <flow route="on" number="-5"/>', None, False),
        (
            '<flow route="on" period="6"/>'
            '<calibrator edge="store"><flow route="on" vehsPerHour="900"/></calibrator>',
            900,
            True,
        ),
    ],
)
def test_the_demand_by_hand(net, tmp_path, traffic, peak_vph, is_complete):
    demand = read_model(write_model(tmp_path, net, ROUTES + traffic)).demand
    assert demand.peak_vph(["store"]) == pytest.approx(peak_vph)
    assert (not demand.unknown) == is_complete


@pytest.mark.parametrize(
    ("traffic", "options"),
    [
        ('<interval begin="0" end="900"><flow id="f" route="on" number="20"/></interval>', ""),
        ('<flow id="f" route="on" number="20"/>', END),
        ('<flow id="f" route="on" number="20"/>', '<b value="0:15:00"/><e value="1800"/>'),
        ('<flow id="f" route="on" number="40" begin="0"/>', '<b value="900"/><e value="1800"/>'),
        ('<flow id="f" route="on" number="5" end="900"/>', '<scale value="4"/>'),
        ('<vType id="t" scale="4"/><flow id="f" type="t" route="on" number="5" end="900"/>', ""),
        ('<flow id="f" from="south" to="m3" period="45"/>', END),
        (
            '<flow id="f" route="on" period="45"/>'
            '<flow id="late" route="on" begin="1000" end="1900" period="9"/>',
            END,
        ),
    ],
)
def test_the_demand_is_what_sumo_sends(net, tmp_path, traffic, options):
    path = write_model(tmp_path, net, ROUTES + traffic, options=options)
    with running(path, ["--no-warnings", "true", "--xml-validation", "never"]) as sumo:
        sumo.simulationStep(sumo.simulation.getTime() + 900)
        sent = int(sumo.simulation.getParameter("", "stats.vehicles.inserted"))
    demand = read_model(path).demand
    assert (sent, demand.peak_vph(["store"]), demand.unknown) == (20, pytest.approx(80), [])


def test_a_short_run_is_not_averaged_with_the_time_after_it(net, tmp_path):
    path = write_model(
        tmp_path, net, ROUTES + '<flow route="on" number="100"/>', "", "<end v='300'/>"
    )
    assert read_model(path).demand.peak_vph(["store"]) == pytest.approx(1200)


def test_an_included_file_is_read_in_its_place(net, tmp_path):
    (tmp_path / "named.xml").write_text(f'<routes>{ROUTES}<include href="named.xml"/></routes>')
    path = write_model(tmp_path, net, '<include href="named.xml"/><flow route="on" period="9"/>')
    assert read_model(path).demand.peak_vph(["store"]) == pytest.approx(400)


@pytest.mark.parametrize(
    ("written", "name"),
    [("my%20road.xml", "my road.xml"), ("100%25.xml", "100%.xml"), ("${ROAD}.xml", "a7.xml")],
)
def test_a_files_name_is_spelt_as_sumo_spells_it(net, tmp_path, monkeypatch, written, name):
    monkeypatch.setenv("ROAD", "a7")
    path = write_model(tmp_path, net)
    (tmp_path / "road.xml").rename(tmp_path / name)
    path.write_text(path.read_text().replace("road.xml", written))
    assert read_model(path).net.hasEdge("m1")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("town.sumocfg", "900", "nan", "<end>: 'nan' is no number"),
        ("town.sumocfg", "<end", '<begin value="1000"/><end', "<end>: it is before the begin"),
        ("town.sumocfg", "<end", '<step-length value="0"/><end', "<step-length>: '0' is no"),
        ("road.xml", '(id="m2_0".*shape=)"[^"]*"', r'\1""', "'m2' lacks a valid shape"),
        ("road.xml", '(id="m2_0".*length=)"[^"]*"', r'\1"nan"', "'m2' lacks a valid length"),
        ("road.xml", '<junction id="a"', '<junction id="z"', "'m1' lacks a junction"),
    ],
)
def test_a_damaged_model_names_its_fault(net, tmp_path, file, old, new, message):
    path = write_model(tmp_path, net, options=END)
    (tmp_path / file).write_text(re.sub(old, new, (tmp_path / file).read_text()))
    with pytest.raises(InputError, match=message):
        import_network(path, ImportOptions())


def test_a_queued_car_is_as_long_as_those_that_depart(net, tmp_path):
    types = '<vType id="long" length="15"/> <vType id="unused" length="25"/>'
    flows = '<flow route="on" period="4"/> <flow route="on" type="long" period="36"/>'
    model = read_model(write_model(tmp_path, net, types + ROUTES + flows))
    assert model.queued_car_m == pytest.approx(0.9 * 5 + 0.1 * 15 + 2.5)
