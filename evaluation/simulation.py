"""Closes the control loop on a simulated road."""

from collections.abc import Callable

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from evaluation.plant import MetanetPlant
from evaluation.scenario import Scenario
from evaluation.trace import Trace, Tracer
from recordings.recording import Recording

Progress = Callable[[float], None]  # told the share that is done


def no_progress(share: float) -> None:
    """For callers who show none."""


def run_closed_loop(
    scenario: Scenario, settings: Settings, seed: int, progress: Progress = no_progress
) -> Trace:
    history = Recording(scenario.history, scenario.road.network)
    loop = ControlLoop(scenario.road, settings, history=history)
    return drive(loop, scenario, seed, progress)


def drive(loop: ControlLoop, scenario: Scenario, seed: int, progress: Progress = no_progress) -> Trace:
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
