"""Small SUMO models, which netconvert builds from a few lines."""

import shutil
from pathlib import Path

from evaluation.plants.sumo.engine import netconvert

# A motorway with a forked exit, and a metered ramp that two streets feed.
NODES = {"a": (0, 0), "b": (1000, 0), "c": (2000, 0), "d": (3000, 0)}
NODES |= {"split": (1200, -60), "e": (1400, -80), "f": (1300, -260)}
NODES |= {"light": (1930, -30), "j": (1840, -70), "p": (1640, -80), "q": (1800, -270)}
# From, to, lanes, m/s and what else it states.
EDGES = {
    "m1": ("a", "b", 2, 30, 'priority="3"'),
    "m2": ("b", "c", 2, 30, 'priority="3"'),
    "m3": ("c", "d", 2, 30, 'priority="3"'),
    "off": ("b", "split", 1, 15),
    "left": ("split", "e", 1, 15),
    "right": ("split", "f", 1, 15),
    "slip": ("light", "c", 1, 15),
    "store": ("j", "light", 2, 15, 'length="76"'),
    "west": ("p", "j", 1, 15, 'length="172"'),
    "south": ("q", "j", 1, 15, 'length="248"'),
}


def build_net(folder: Path, nodes=NODES, edges=EDGES, lights=("light",)) -> Path:
    kinds = dict.fromkeys(lights, 'type="traffic_light"')
    files = {
        "nodes": [
            f'<node id="{node}" x="{x}" y="{y}" {kinds.get(node, "")}/>'
            for node, (x, y) in nodes.items()
        ],
        "edges": [
            f'<edge id="{edge}" from="{a}" to="{b}" numLanes="{n}" speed="{v}" {" ".join(more)}/>'
            for edge, (a, b, n, v, *more) in edges.items()
        ],
    }
    for name, lines in files.items():
        (folder / f"{name}.xml").write_text("\n".join([f"<{name}>", *lines, f"</{name}>"]))
    netconvert(folder, ["-n", "nodes.xml", "-e", "edges.xml", "-o", "net.xml"])
    return folder / "net.xml"


def write_model(folder: Path, net: Path, routes="", additional="", options="") -> Path:
    shutil.copy(net, folder / "road.xml")
    (folder / "routes.xml").write_text(f"<routes>{routes}</routes>")
    (folder / "more.xml").write_text(f"<additional>{additional}</additional>")
    (path := folder / "town.sumocfg").write_text(
        '<configuration><net-file value="road.xml"/><route-files value="routes.xml"/>'
        f'<additional-files value="more.xml"/>{options}</configuration>'
    )
    return path


def loop(name: str, lane: str, at_m: float, more: str = "", file: str = "NUL") -> str:
    return f'<inductionLoop id="{name}" lane="{lane}" pos="{at_m}" file="{file}" {more}/>'


def row(name: str, edge: str, at_m: float, more: str = "", file: str = "NUL") -> list[str]:
    """A loop in each of two lanes."""
    return [loop(f"{name}_{n}", f"{edge}_{n}", at_m, more, file) for n in range(2)]
