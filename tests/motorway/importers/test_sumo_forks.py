"""Following a SUMO model's motorway through forks, merges and narrow pieces."""

import pytest

from motorway.importers.corridor import ImportOptions
from motorway.importers.importing import import_network
from tests.sumo_models import build_net, row, write_model

NODES = {"a": (0, 0), "b": (2000, 0), "end": (2600, 0), "c": (2400, -100), "d": (2520, -130)}
NODES |= {"e": (4500, -600), "f": (7000, -1200), "top": (4200, -650)}
EDGES = {
    "m1": ("a", "b", 3, 33),
    "stub": ("b", "end", 3, 33),
    "m2": ("b", "c", 2, 33),
    "neck": ("c", "d", 1, 33),
    "m3": ("d", "e", 2, 33),
    "m4": ("e", "f", 2, 33),
    "ramp": ("top", "e", 1, 15),
}


def imported(folder, nodes=NODES, edges=EDGES, **choice):
    path = write_model(folder, build_net(folder, nodes, edges), "", "".join(row("far", "m4", 900)))
    network, notes, bridge = import_network(path, ImportOptions(**choice))
    return network, "\n".join(notes.lines()), set(bridge["motorway"])


@pytest.mark.parametrize("has_entry", [True, False])
def test_a_wider_stub_is_an_exit(tmp_path, has_entry):
    edges = {name: edge for name, edge in EDGES.items() if has_entry or name != "ramp"}
    network, notes, motorway = imported(tmp_path, edges=edges)
    assert motorway == {"m1", "m2", "neck", "m3", "m4"}
    assert [exit_.id for exit_ in network.exits] == ["off-stub", "downstream"]
    assert network.detectors[0].is_station
    assert "Narrow pieces" in notes


def test_a_wider_stub_that_joins_is_an_entry(tmp_path):
    edges = {name: (b, a, *rest) for name, (a, b, *rest) in EDGES.items()}
    network, _, motorway = imported(tmp_path, edges=edges)
    assert motorway == {"m1", "m2", "neck", "m3", "m4"}
    assert [origin.id for origin in network.origins] == ["upstream", "on-stub"]


LONG_FORK = NODES | {"end": (9000, 0)}


def test_two_long_branches_are_a_stretch_each(tmp_path):
    network, _, motorway = imported(tmp_path, LONG_FORK)
    assert motorway == set(EDGES) - {"ramp"}
    assert "on-ramp" in [origin.id for origin in network.origins]


def test_a_branch_that_is_left_out_is_named_and_can_be_chosen(tmp_path):
    edges = {name: edge for name, edge in EDGES.items() if name != "ramp"}
    assert "--from and --to: m2 to m4" in imported(tmp_path, LONG_FORK, edges)[1]
    *_, motorway = imported(tmp_path, LONG_FORK, edges, start="m1", end="m4")
    assert motorway == {"m1", "m2", "neck", "m3", "m4"}


def test_a_long_fast_ramp_with_a_light_stays_a_ramp(tmp_path):
    nodes = {"a": (1700, 0), "b": (2000, 0), "c": (5000, 0), "light": (1900, -30)}
    nodes |= {"j": (800, -200), "p": (600, -200), "q": (700, -400)}
    edges = {"m1": ("a", "b", 3, 33), "m4": ("b", "c", 3, 33), "slip": ("light", "b", 1, 30)}
    edges |= {"store": ("j", "light", 2, 30), "w": ("p", "j", 1, 30), "s": ("q", "j", 1, 30)}
    network, _, motorway = imported(tmp_path, nodes, edges)
    assert (motorway, bool(network.origins[1].meter)) == ({"m1", "m4"}, True)


def test_a_narrow_piece_does_not_send_the_motorway_over_its_collector_road(tmp_path):
    nodes = {"a": (0, 0), "b": (1000, 0), "c": (1100, 0), "d": (3000, 0), "e": (4000, 0)}
    edges = {"m1": ("a", "b", 3, 33), "neck": ("b", "c", 1, 33), "m3": ("c", "d", 3, 33)}
    edges |= {"m4": ("d", "e", 3, 33), "out": ("b", "k", 2, 22), "in": ("k", "d", 2, 22)}
    *_, motorway = imported(tmp_path, nodes | {"k": (2000, -150)}, edges)
    assert motorway == {"m1", "neck", "m3", "m4"}
