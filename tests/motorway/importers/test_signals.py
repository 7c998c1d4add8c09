"""The signals that an import chooses, the demand that it sizes them for, and what check says."""

import pytest

from direct_control.metering.signal_timing import RampSignal
from motorway.files.meters import Meter
from motorway.files.network import Origin
from motorway.importers.corridor import Notes, OnRamp
from motorway.importers.network_builder import signalled_meter
from tests.commands import command
from tests.roads import CORRIDOR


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
