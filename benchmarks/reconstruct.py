"""Writes the demands of the papers' scenarios, whose figures we do not have.

python -m benchmarks.reconstruct

The shapes are our own choice. Each has at most one free level, which is fitted to the paper's
result without control. No controller is run.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from evaluation.papers.frejo import PAPER_TTS_VEH_H
from evaluation.papers.greguric import PAPER, SLOTS_PER_DAY
from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.reports.output import recorder
from evaluation.scenarios.scenario import Scenario, load_network, load_scenario
from evaluation.scenarios.scenario_file import BUNDLED
from evaluation.scenarios.schedules import Schedule
from evaluation.trace import Trace, Tracer
from motorway.units import Array

# Minutes, and the mainline's demand from 0, its base, to 1, its peak. By the paper's text, D1
# passes the bottleneck's capacity at minute 37 and its critical density at 46, and D3 never jams.
FREJO_BASE_VPH = 2200.0
FREJO_SHAPES = {
    1: ([10, 37, 100, 120], [0, 1, 1, 0]),
    2: ([10, 37, 125, 145], [0, 1, 1, 0]),
    3: ([10, 37, 100, 120], [0, 1, 1, 0]),
    4: ([10, 60, 115, 135], [0, 1, 1, 0]),  # a slow rise
    5: ([20, 30, 60, 70, 80, 90, 115, 125], [0, 1, 1, 0.7, 0.7, 1, 1, 0]),  # two peaks
}
FREJO_RAMP = [10, 30, 125, 145], [400, 1000, 1000, 400]
FREJO_SCENARIOS = [(1, None), (1, 200), (2, None), (2, 200), (3, None)]
FREJO_SCENARIOS += [(4, None), (4, 200), (5, None), (5, 200)]  # table II
FREJO_FILE = """\
# Scenario {number} of Frejo's table II, on demands from benchmarks/reconstruct.py.
format: 1
network: network.yaml
start: 2026-03-05T07:00:00+00:00
duration_min: 180
interval_s: 60
noise_pct: 0
demand_vph: d{demand}_vph.csv
initial_state: initial_state.csv
history: history.csv.gz # of D1 without control, as the usual day
# The bottleneck's, as scenario 1 shows them without control.
settings: {{target_density: {density:.2f}, capacity_vph: {capacity_vph:.0f}}}
"""


def uncontrolled(scenario: Scenario, minutes: Array, demand_vph: Array) -> Trace:
    scenario = replace(scenario, demand_vph=Schedule(60.0 * minutes, demand_vph))
    plant = MacroscopicPlant(scenario, seed=0)
    tracer, open_vph = Tracer(plant.model), scenario.road.origin_capacity_vph
    while not plant.is_finished:
        truth, batch = plant.advance(open_vph)
        tracer.add(batch.time, truth, open_vph)
    return tracer.trace("none")


def write(path: Path, ids: list[str], minutes: Array, values: Array, digits: int = 0) -> None:
    rows = np.column_stack([minutes, values.round(digits)])
    np.savetxt(path, rows, "%g", ",", header=",".join(["minute", *ids]), comments="")


def frejo() -> None:
    folder, minutes = BUNDLED / "frejo", np.arange(180.0)

    def demand_vph(number: int, peak_vph: float) -> Array:
        rise = np.interp(minutes, *FREJO_SHAPES[number])
        mainline_vph = FREJO_BASE_VPH + rise * (peak_vph - FREJO_BASE_VPH)
        return np.column_stack([mainline_vph, np.interp(minutes, *FREJO_RAMP)]).round()

    def write_scenarios(density: float, capacity_vph: float) -> None:
        for number, (demand, limit) in enumerate(FREJO_SCENARIOS, 1):
            text = FREJO_FILE.format(
                number=number, demand=demand, density=density, capacity_vph=capacity_vph
            )
            text += f"meters: {{ramp: {{max_queue_veh: {limit}}}}}\n" if limit else ""
            (folder / f"frejo-{number}.yaml").write_text(text)

    road = load_network("frejo")
    write_scenarios(1, 1)
    write(folder / "d1_vph.csv", road.origin_ids, minutes, demand_vph(1, FREJO_BASE_VPH))
    rows = [
        f"{link},{n},{26 / 3 if link != 'narrows' else 13:.1f},104"
        for link, n in road.segment_names()
    ]
    header = "link,segment,density_veh_km_lane,speed_kmh"
    (folder / "initial_state.csv").write_text("\n".join([header, *rows, ""]))
    scenario = load_scenario("frejo-1")
    for number, (demand, limit) in enumerate(FREJO_SCENARIOS, 1):
        if limit is None:
            peak_vph = fitted(
                lambda tried_vph, demand=demand: (
                    uncontrolled(
                        scenario, minutes, demand_vph(demand, tried_vph)
                    ).criteria.tts_veh_h
                ),
                PAPER_TTS_VEH_H[number][0],
                FREJO_BASE_VPH,
                5200,
            )
            write(
                folder / f"d{demand}_vph.csv",
                road.origin_ids,
                minutes,
                demand_vph(demand, peak_vph),
            )
    first = load_scenario("frejo-1")
    trace, narrows = (
        uncontrolled(first, minutes, first.demand_vph.values),
        road.segment_at("narrows", 0),
    )
    flow_vph = 2 * (trace.density * trace.speed_kmh)[:, narrows]
    write_scenarios(trace.density[flow_vph.argmax(), narrows], flow_vph.max())
    plant = MacroscopicPlant(replace(first, start=first.start - timedelta(days=1)), seed=0)
    with recorder(folder / "history.csv.gz", road.network) as keep:
        while not plant.is_finished:
            keep(plant.advance(road.origin_capacity_vph)[1], None)


def chi() -> None:
    """A rush hour on the ramp that would jam section 7, and two large pulses at the exit."""
    folder, minutes = BUNDLED / "chi", np.arange(0, 120, 0.25)
    mainline_vph = 1500 + 5 * np.sin(np.pi * np.arange(len(minutes)) / 10)
    ramp_vph = np.interp(minutes, [0, 25, 35, 85, 95], [450, 450, 750, 750, 450])
    write(
        folder / "demand_vph.csv",
        ["mainline", "ramp"],
        minutes,
        np.column_stack([mainline_vph, ramp_vph]),
        1,
    )
    starts, exit_vph = np.array([0.0, 25, 40, 65, 80]), np.array([100, 400, 100, 300, 100])
    write(folder / "exit_shares.csv", ["off-ramp"], starts, exit_vph / 1500, 4)


def bypass() -> None:
    """Two peaks, of which the afternoon's is the higher."""
    folder, minutes, road = BUNDLED / "bypass", np.arange(0.0, 1440, 10), load_network("bypass")
    hours = [0, 4, 5.5, 7, 8.5, 10, 13, 15, 17, 19, 21, 24]
    load = np.interp(
        minutes / 60, hours, [0.1, 0.08, 0.35, 0.92, 0.92, 0.68, 0.72, 1, 1, 0.65, 0.35, 0.1]
    )
    ramps_vph = np.array([380, 450, 340, 480, 360, 420, 500, 440, 460, 540, 520])

    def demand_vph(peak_vph: float) -> Array:
        return np.outer(load, [peak_vph, *ramps_vph]).round()

    def delay_veh_h(peak_vph: float) -> float:
        trace = uncontrolled(scenario, minutes, demand_vph(peak_vph))
        return trace.criteria.delay_veh_h / SLOTS_PER_DAY

    write(folder / "demand_vph.csv", road.origin_ids, minutes, demand_vph(0))
    scenario = load_scenario("bypass")
    # The paper's travel time would take a mainline queue here, which it does not have.
    peak_vph = fitted(delay_veh_h, PAPER["none"][1], 500, 2000)
    write(folder / "demand_vph.csv", road.origin_ids, minutes, demand_vph(peak_vph))


def fitted(
    outcome: Callable[[float], float], wanted: float, low_vph: float, high_vph: float
) -> float:
    peak_vph = round(brentq(lambda it: outcome(it) - wanted, low_vph, high_vph, xtol=2))
    print(f"A peak of {peak_vph} veh/h gives {outcome(peak_vph):.1f}, for the paper's {wanted}")
    return peak_vph


if __name__ == "__main__":
    frejo()
    chi()
    bypass()
