"""The documented Python API: the control loop, simulation and replay as calls."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from control_loop.loop import ControlLoop, Decision
from control_loop.settings import Settings
from direct_control.rates import Proposal
from direct_control.strategy import Strategy, StrategySettings
from evaluation.scenarios.scenario import load_network, load_scenario
from evaluation.simulation import closed_loop as simulation
from evaluation.workflows import replay as replaying
from motorway.errors import InputError
from motorway.readings import Batch, Reading
from recordings.recording import Recording

__all__ = [
    "Batch",
    "Controller",
    "InputError",
    "Proposal",
    "Reading",
    "Strategy",
    "StrategySettings",
    "replay",
    "simulate",
]

Files = str | Path | Iterable[str | Path]


class Controller:
    """The control loop in your own process. Plans are solved within `step`."""

    def __init__(
        self,
        network: str | Path,
        *,
        history: Files = (),
        map_file: str | Path | None = None,
        **settings: object,
    ) -> None:
        road = load_network(network)
        recording = Recording(_paths(history), road.network, _path(map_file))
        self._loop = ControlLoop(road, Settings.of(settings), history=recording)

    def step(self, batch: Batch) -> Decision:
        """The rates after one interval's readings."""
        return self._loop.step(batch)


def simulate(
    scenario: str | Path,
    strategy: str = "hierarchical",
    *,
    seed: int = 0,
    plant: str | None = None,
    **settings: object,
) -> dict[str, Any]:
    """The object that `rampctl simulate --json` prints."""
    loaded = load_scenario(scenario, plant)
    return simulation.summary(loaded, simulation.simulate(loaded, strategy, settings, seed), seed)


def replay(
    network: str | Path,
    recordings: Files,
    *,
    out: str | Path,
    history: Files = (),
    map_file: str | Path | None = None,
    **settings: object,
) -> dict[str, Any]:
    """Writes what `rampctl replay` writes, and returns the content of summary.json."""
    road, chosen = load_network(network), Settings.of(settings)
    return replaying.replay(
        road, _paths(recordings), _paths(history), chosen, Path(out), map_file=_path(map_file)
    )


def _path(file: str | Path | None) -> Path | None:
    return None if file is None else Path(file)


def _paths(files: Files) -> list[Path]:
    return [Path(files)] if isinstance(files, str | Path) else [Path(it) for it in files]
