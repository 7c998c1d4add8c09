import pytest
import typer
from hypothesis import given, settings
from typer.testing import CliRunner

from evaluation.reports.network_diagram import draw_network
from motorway.errors import InputError
from rampctl import network_commands
from recordings.inventories.summary import summary_lines
from tests.roads import CORRIDOR, random_roads, road_of


def test_the_summary_names_the_limiting_link_and_the_blind_spots():
    lines = [it for it in CORRIDOR.splitlines() if "id: SC" not in it and "off-out" not in it]
    summary = "\n".join(summary_lines(road_of("\n".join(lines).replace("km: 0.5", "km: 0.3"))))
    assert "3.3 km, in 3 links and 7 segments" in summary
    assert "The 300 m segments of link B" in summary
    assert "On-ramps with no detector: none\nOff-ramps with no detector: off\n" in summary
    assert summary.endswith("after the merge: ramp")  # SD is 1.3 km on
    assert summary_lines(road_of())[-1].endswith("after the merge: none")


def test_the_command_draws_the_ring(tmp_path):
    network_commands.add_to(app := typer.Typer())
    result = CliRunner().invoke(app, ["check", "ring", "--out", str(tmp_path / "ring.png")])
    assert "Step: 7.5 s, as stated" in result.output
    assert (tmp_path / "ring.png").read_bytes().startswith(b"\x89PNG")


@settings(max_examples=4)
@given(random_roads())
def test_any_graph_is_drawn_with_all_its_parts(tmp_path_factory, road):
    path, network = tmp_path_factory.mktemp("drawing") / "road.svg", road.network
    assert summary_lines(road)
    draw_network(road, path)
    for item in (*network.links, *network.origins, *network.exits):
        assert f"<!-- {item.id} -->" in path.read_text()


def test_an_unknown_kind_of_image_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"ends in \.png"):
        draw_network(road_of(), tmp_path / "road.doc")
