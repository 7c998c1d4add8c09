"""Imports, checks and simulates each direction of some motorways, as the commands do it.

python -m benchmarks.map_import MAP OUT A2:EW A7:NS A39:NS

MAP is an OpenStreetMap file. Ours is the extract around Braunschweig in the GitHub repository
DLR-TS/sumo-scenarios (© OpenStreetMap contributors, ODbL). The demand is synthetic, and only shows
that the network runs.
"""

import argparse
import functools
from pathlib import Path
from unittest.mock import patch

from evaluation.scenarios.scenario import load_scenario
from evaluation.simulation.closed_loop import simulate
from motorway.importers.osm import reader
from motorway.layout.road import load_road
from rampctl.commands.check import check
from rampctl.commands.networks import import_

MAINLINE_LANE_VPH, RAMP_VPH, MINUTES = 1200, 300, 15


def scenario_beside(network: Path) -> Path:
    origins = load_road(network).network.origins
    demands = [MAINLINE_LANE_VPH * origins[0].lanes] + [RAMP_VPH] * (len(origins) - 1)
    rows = [["minute", *(it.id for it in origins)], [0, *demands]]
    text = "\n".join(",".join(map(str, it)) for it in rows)
    network.with_name("demand_vph.csv").write_text(text, encoding="utf-8")
    (path := network.with_name("scenario.yaml")).write_text(
        f"network: {network.name}\nstart: 2026-03-05T07:00:00Z\nduration_min: {MINUTES}\n"
        "demand_vph: demand_vph.csv\n"
    )
    return path


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("map", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("roads", nargs="+", metavar="NUMBER:DIRECTIONS")
    given = parser.parse_args()
    with patch.object(reader, "read_map", functools.cache(reader.read_map)):
        for number, directions in (it.split(":") for it in given.roads):
            for direction in directions:
                network = given.out / f"{number}-{direction}" / "network.yaml"
                network.parent.mkdir(parents=True, exist_ok=True)
                import_(given.map, network, number, direction)
                check(str(network), out=network.with_suffix(".png"))
                run = simulate(load_scenario(scenario_beside(network)), "none", {}, 0)
                print(f"Simulated {number} {direction}: {run.criteria.tts_veh_h:.0f} veh·h\n")


if __name__ == "__main__":
    main()
