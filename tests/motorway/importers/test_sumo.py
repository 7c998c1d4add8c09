"""Importing SUMO models that netconvert builds from a few lines."""

import json
import shutil
from xml.etree import ElementTree

import pytest

from evaluation.plants.sumo.engine import netconvert, running
from evaluation.plants.sumo.loops import LoopGroup, Loops
from evaluation.scenarios.scenario_file import BUNDLED
from motorway.errors import InputError
from motorway.importers.corridor import ImportOptions
from motorway.importers.importing import import_network
from motorway.layout.road import load_road
from recordings.recording import Recording
from tests.commands import command
from tests.sumo_models import build_net

NODES = {"a": (0, 0), "b": (1000, 0), "c": (1250, 0), "d": (2500, 0), "e": (3500, 0)}
NODES |= {"f": (4500, 0), "g": (5500, 0), "h": (3000, 40), "meter": (850, -40), "top": (2000, -300)}
NODES |= {"cross": (550, -200), "n": (550, -100), "s": (550, -400), "w": (300, -200)}
NODES |= {"idle": (4300, -40), "lot": (4000, -100), "z": (5500, 60), "y": (0, 60)}
# From, to, lanes, m/s and what else it states.
EDGES = {
    "m1": ("a", "b", 3, 30),
    "m2": ("b", "c", 4, 30),  # with an acceleration lane
    "m3": ("c", "d", 3, 30),
    "m4": ("d", "e", 3, 30),
    "m5": ("e", "f", 2, 22),  # a real drop
    "m6": ("f", "g", 2, 22),
    "pool1": ("d", "h", 1, 30, 'allow="hov"'),
    "pool2": ("h", "e", 1, 30, 'allow="hov"'),
    "store": ("cross", "meter", 2, 14, 'length="304" name="Mill Road"'),
    "slip": ("meter", "b", 1, 30),
    "north": ("n", "cross", 1, 14),
    "west": ("w", "cross", 1, 14),
    "south": ("cross", "s", 1, 14),
    "unused1": ("lot", "idle", 1, 14),
    "unused2": ("idle", "f", 1, 14),
    "back": ("z", "y", 2, 30),
}
LOOPS = {f"up_{n}": (f"m1_{n}", 500) for n in range(3)}
LOOPS |= {f"merge_{n}": (f"m2_{n}", 100) for n in range(4)}
LOOPS |= {f"in_{n}": (f"store_{n}", -228) for n in range(2)}
LOOPS |= {"half": ("m5_0", 500), "out": ("slip_0", 10), "street": ("west_0", 10)}
LOOPS |= {"pool": ("pool2_0", 10)}
FLOWS = [("m1", "m6"), ("north", "m6"), ("west", "m6"), ("west", "south"), ("back", "back")]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    build_net(folder, NODES, EDGES, lights=("meter", "cross", "idle"))
    files = {
        "additional": [
            f'<e1Detector id="{loop}" lane="{lane}" pos="{at}" file="NUL"/>'
            for loop, (lane, at) in LOOPS.items()
        ],
        "routes": [
            f'<flow id="{a}{b}" from="{a}" to="{b}" begin="0" period="9"/>' for a, b in FLOWS
        ],
    }
    for name, lines in files.items():
        (folder / f"{name}.xml").write_text("\n".join([f"<{name}>", *lines, f"</{name}>"]))
    (folder / "town.sumocfg").write_text(
        '<configuration><input><net-file value="net.xml"/><route-files value="routes.xml"/>'
        '<additional-files value="additional.xml"/></input></configuration>'
    )
    return folder / "town.sumocfg"


def test_a_motorway_among_streets(model):
    network, notes, bridge = import_network(model, ImportOptions())
    links = [(link.length_km, link.lanes, link.speed_limit_kmh) for link in network.links]
    assert [it[1:] for it in links] == [(3, 108), (3, 108), (3, 108), (2, 79)]
    assert [it[0] for it in links] == pytest.approx([1, 1.5, 1, 2], abs=0.12)
    ramp = network.origins[1]
    assert [it.id for it in network.origins] == ["upstream", "on-Mill-Road", "on-HOV"]
    assert [it.id for it in network.exits] == ["off-HOV", "downstream"]
    # Two lanes wait, on the 228 m from the arrival loops, and one lane merges.
    assert (ramp.lanes, ramp.capacity_vph) == (2, 1800)
    assert ramp.meter.max_queue_veh == pytest.approx(2 * 228 / 7.6, abs=3)
    assert {detector.id: detector.role or detector.link for detector in network.detectors} == {
        "up": "L00",
        "in": "arrival",
        "out": "passage",
        "merge": "L01",
        "pool": "passage",
        "half": "L03",
    }
    assert [detector.id for detector in network.detectors if detector.distrusted] == ["half"]
    assert [detector.id for detector in network.detectors if detector.loops] == ["up", "in"]
    assert bridge["signals"] == {"on-Mill-Road": "meter"}
    assert bridge["storage"] == {"on-Mill-Road": ["store"]}
    assert bridge["detectors"]["merge"] == {"loops": [f"merge_{n}" for n in range(4)], "lanes": 3}
    for part in (
        "left out: unused1, unused2",
        "programs: cross, idle",
        "one ramp's are left out: street",
    ):
        assert part in "\n".join(notes.lines())


def test_edges_choose_a_part_or_another_road(model):
    part = import_network(model, ImportOptions(start="m3", end="m1")).network
    assert sum(it.length_km for it in part.links) == pytest.approx(2.5, abs=0.1)
    assert [
        it.lanes for it in import_network(model, ImportOptions(start="back")).network.links
    ] == [2]


@pytest.mark.parametrize(
    ("file", "change", "choice", "message"),
    [
        ("town.sumocfg", ("net.xml", "nett.xml"), {}, "line 1, <net-file>: there is no .*nett"),
        ("town.sumocfg", ("net.xml", "edges.xml"), {}, "edges.xml: this is no SUMO net"),
        ("additional.xml", ("m5_0", "m5_7"), {}, "line 11, .*no lane 'm5_7'. Did you mean"),
        ("net.xml", ("</net>", ""), {}, "net.xml, line .*cut off"),
        ("net.xml", ("", ""), {"start": "m11"}, "--from m11 is no edge .* Did you mean 'm1'"),
        ("net.xml", ("", ""), {"start": "m1", "end": "back"}, "not lie on one through road"),
        ("net.xml", ("", ""), {"freeway": "5"}, "Leave out --freeway"),
        ("net.xml", ("", ""), {"timezone": "Europe/Berln"}, "Did you mean 'Europe/Berlin'"),
    ],
)
def test_a_fault_names_its_cause(model, tmp_path, file, change, choice, message):
    folder = shutil.copytree(model.parent, tmp_path / "model")
    (folder / file).write_text((folder / file).read_text().replace(*change))
    with pytest.raises(InputError, match=message):
        import_network(folder / model.name, ImportOptions(**choice))


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = shutil.copytree(BUNDLED / "sumo-bridge", tmp_path_factory.mktemp("sumo") / "merge")
    files = ["-n", "road.nod.xml", "-e", "road.edg.xml", "-x", "road.con.xml"]
    netconvert(folder, [*files, "-o", "road.net.xml"])
    return folder


def test_an_imported_model_is_recorded_without_a_service(example):
    for _ in range(2):
        assert command("import model.sumocfg --out road.yaml", example).returncode == 0
    (kept,) = example.glob("bridge.?.yaml")
    assert kept.read_text() == (BUNDLED / "sumo-bridge" / "bridge.yaml").read_text()
    line = "bridge bridge.yaml --json --begin-s 60 --end-s 300 --date 2026-03-02 --signals"
    dark = json.loads(command(f"{line} dark --record day.csv", example).stdout)
    assert dark["longest_wait_s"]["on-meter"] < 20
    program = """<tlLogic id="meter" type="static" programID="1">
        <phase duration="999" state="r"/></tlLogic>"""
    loops = example / "loops.add.xml"
    loops.write_text(loops.read_text().replace("</add", f"{program}</add"))
    red = json.loads(command(f"{line} own", example).stdout)
    assert 160 < red["longest_wait_s"]["on-meter"] <= 240 - 36  # a free drive takes 36 s
    batches = list(Recording([example / "day.csv"], load_road(example / "road.yaml").network))
    assert [batches[0].time.isoformat(), len(batches)] == ["2026-03-02T00:01:30+00:00", 8]
    assert len(batches[-1].readings) == 6


def test_vehicles_that_stand_on_a_loop_count_as_in_sumos_own_output(example):
    (example / "queue.xml").write_text(
        '<additional><inductionLoop id="q" lane="storage_0" pos="-2" period="30" file="q.xml"/>'
        "</additional>"
    )
    flows_vph = []
    options = ["-a", str(example / "queue.xml"), "--no-warnings", "true"]
    with running(example / "model.sumocfg", options) as sumo:
        loops = Loops(sumo, {"Q": LoopGroup(("q",), 1)}, 30)
        for second in range(1, 451):
            sumo.trafficlight.setRedYellowGreenState("meter", "G" if second % 73 < 3 else "r")
            sumo.simulationStep()
            loops.tick()
            flows_vph += [loops.read()[0].flow_vph] if second % 30 == 0 else []
    own_vph = [
        float(interval.get("flow")) for interval in ElementTree.parse(example / "q.xml").getroot()
    ]
    assert flows_vph == own_vph
    assert sum(own_vph) > 0
