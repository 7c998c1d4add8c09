"""Closes the control loop on a simulated road."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from evaluation.open_loop import run_open_loop
from evaluation.plant import MetanetPlant
from evaluation.scenario import Scenario
from evaluation.trace import Trace, Tracer
from recordings.recording import Recording

Progress = Callable[[float], None]  # told the share that is done


def no_progress(share: float) -> None:
    """For callers who show none."""


def settings_for(strategy: str, settings: Mapping[str, object]) -> Settings:
    """`optimal` is no strategy of the control loop, but shares its optimiser's settings."""
    return Settings.of(settings if strategy == "optimal" else {**settings, "strategy": strategy})


def simulate(
    scenario: Scenario,
    strategy: str,
    settings: Mapping[str, object],
    seed: int,
    progress: Progress = no_progress,
) -> Trace:
    chosen = settings_for(strategy, settings)
    if strategy == "optimal":
        return run_open_loop(scenario, chosen)
    history = Recording(scenario.history, scenario.road.network, scenario.history_map)
    return drive(ControlLoop(scenario.road, chosen, history=history), scenario, seed, progress)


def summary(scenario: Scenario, trace: Trace, seed: int) -> dict[str, Any]:
    cost = {} if trace.cost_veh_h is None else {"cost_veh_h": trace.cost_veh_h}
    run = {"scenario": scenario.name, "strategy": trace.name, "seed": seed, "plant": trace.plant}
    return run | cost | asdict(trace.criteria) | dict(trace.extras)


def drive(
    loop: ControlLoop, scenario: Scenario, seed: int, progress: Progress = no_progress
) -> Trace:
    """Only the plant reads the scenario's day. The loop gets readings and incident reports."""
    plant = MetanetPlant(scenario, seed)
    tracer = Tracer(plant.model)
    while not plant.is_finished:
        rate_vph = loop.rates_vph()
        truth, batch = plant.advance(rate_vph)
        tracer.add(batch.time, truth, rate_vph)
        loop.set_incidents(scenario.reported_incidents(plant.time_s))
        loop.step(batch)
        progress(plant.time_s / scenario.duration_s)
    return tracer.trace(loop.settings.strategy)
