"""The drawing of a network."""

import pytest
from hypothesis import given, settings

from evaluation.reports.network_diagram import draw_network
from motorway.errors import InputError
from motorway.importers.summary import summary_lines
from tests.roads import random_roads, road_of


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
