"""The signals that an import chooses, the demand that it sizes them for, and what check says."""

import pytest

from direct_control.metering.signal_timing import RampSignal
from motorway.files.meters import Meter
from motorway.files.network import Origin
from motorway.importers.corridor import Notes, OnRamp
from motorway.importers.network_builder import signalled_meter
from motorway.importers.sumo.demand import Demand
from motorway.io.xml_stream import elements
from tests.commands import command
from tests.roads import CORRIDOR

ROUTES = """<route id="on" edges="ramp road"/> <route id="past" edges="road"/>
<routeDistribution id="inner">
  <route refId="on" probability="1"/> <route edges="road" probability="3"/>
</routeDistribution>
<routeDistribution id="listed" routes="on past" probabilities="3 1"/>"""


def signal_for(lanes, capacity_vph, demand_vph, notes):
    ramp = OnRamp(0, "R", lanes, Meter(min_rate_vph=240), peak_demand_vph=demand_vph)
    meter = signalled_meter(ramp, capacity_vph, notes)
    return RampSignal(Origin(id="R", node="a", lanes=lanes, capacity_vph=capacity_vph, meter=meter))


@pytest.mark.parametrize(
    ("lanes", "demand_vph", "fastest_vph"),
    [
        (1, None, 1200),
        (2, None, 1800),
        (1, 700, 900),
        (1, 800, 1200),
        (2, 2100, 2700),
        (1, 1500, 1350),
    ],
)
def test_the_fewest_vehicles_per_green_that_serve_the_demand(lanes, demand_vph, fastest_vph):
    notes = Notes()
    assert signal_for(lanes, 1800 * lanes, demand_vph, notes).max_rate_vph == fastest_vph
    assert ("need another lane" in notes.lines()[-1]) == (demand_vph == 1500)


def test_a_ramp_with_less_than_the_slowest_rate_is_named():
    signal = signal_for(2, 1800, 300, notes := Notes())
    assert signal.min_rate_vph == 424  # two vehicles in 17 s
    assert notes.lines()[-1].endswith("raise their max_red_s: R.")


def test_every_ramp_gets_readable_reds():
    for lanes in range(1, 13):
        for narrowest in range(1, lanes + 1):
            for demand_vph in (None, 50, 1700, 9000):
                signal = signal_for(lanes, 1800 * narrowest, demand_vph, Notes())
                assert signal.timing(signal.max_rate_vph).red_s >= 2
                assert signal.timing(signal.min_rate_vph).red_s <= 15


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
            '<vehicle depart="5"><route edges="ramp"/></vehicle> <vehicle depart="9" route="on"/>',
            8,
            True,
        ),
        (
            '<trip depart="5" from="ramp" to="road"/> <trip depart="5" from="a" to="road"/>',
            4,
            False,
        ),
        ('<vehicle depart="triggered" route="on"/> <flow route="on" period="0"/>', None, False),
    ],
)
def test_a_sumo_models_demand_by_hand(tmp_path, traffic, peak_vph, is_complete):
    (path := tmp_path / "routes.xml").write_text(f"<routes>{ROUTES}{traffic}</routes>")
    demand = Demand()
    for element in list(elements(path, ("route", "routeDistribution", "flow", "vehicle", "trip")))[
        1:
    ]:
        demand.add(element)
    assert (demand.peak_vph({"ramp"}), demand.is_complete) == (pytest.approx(peak_vph), is_complete)


@pytest.mark.parametrize(
    ("signal", "warning"),
    [
        ("", "No signal is stated for ramp, so"),
        (", signal: {}", "at ramp (900 of 1000 veh/h)"),
        (", signal: {vehicles_per_green: 2}", None),
    ],
)
def test_check_names_a_missing_or_slow_signal(tmp_path, monkeypatch, signal, warning):
    monkeypatch.setattr("evaluation.reports.network_diagram.draw_network", lambda *_: None)
    (tmp_path / "road.yaml").write_text(CORRIDOR.replace("veh: 60", f"veh: 60{signal}"))
    rows = [
        f"2026-03-05T08:{n}0:00,ramp-in,600,{count}" for n, count in enumerate([300, 400, 300], 1)
    ]
    (tmp_path / "day.csv").write_text("\n".join(["time,detector,interval_s,count", *rows]))
    said = command("check road.yaml day.csv", tmp_path).stdout
    assert warning in said if warning else "Speed map" in said and "Warning" not in said
