"""Inventories as today's IRIS and the PeMS web site write them."""

import pytest

from motorway.files.network import Network
from motorway.importers.corridor import ImportOptions
from motorway.importers.importing import import_network

NODES = """<tms_config time_stamp='Thu Mar 05 20:00:00 CST 2026'><corridor route='X' dir='NB'>
<r_node name='a' station_id='S1' lon='-93' lat='45' lanes='2'><detector name='1' lane='1'/>
<detector name='2' lane='1' category='Auxiliary'/></r_node>
<r_node name='b' n_type='Exit' lon='-93' lat='45.01'><detector name='3' category='Exit'/></r_node>
</corridor></tms_config>"""
WEB = """Fwy,Abs PM,ID,Name,Lanes,Type
I9-N,1,1,First,3,Mainline
I9-N,1.8,2,Second,1,On Ramp
I9-N,2.2,3,Third,3,Mainline"""


def imported(tmp_path, text, **choice):
    (tmp_path / "list").write_text(text)
    network, notes, _ = import_network(tmp_path / "list", ImportOptions(**choice))
    return network, " ".join(notes.lines())


def test_iris_categories_in_words(tmp_path):
    network, _ = imported(tmp_path, NODES, corridor="X NB")
    found = [(detector.loops, detector.auxiliary_lanes) for detector in network.detectors]
    assert found == [(("2", "1"), (1,)), (("3",), ())]


def test_the_pems_web_inventory_and_its_missing_ramps(tmp_path):
    network, notes = imported(tmp_path, WEB)
    assert {detector.id: detector.role for detector in network.detectors} == {
        "1": None,
        "2": "passage",
        "3": None,
    }
    assert "The road has no off-ramps" in notes


def test_a_road_s_name_is_explained_in_words():
    with pytest.raises(ValueError, match="Start with a letter or a digit"):
        Network.model_validate({"name": "A4/A10", "links": [], "origins": []})
