"""Draws the picture of a queue estimate: the corridor's last ramp in SUMO, with flawed equipment.

python -m benchmarks.queue_figure
"""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.readme_figure import OUT, save
from direct_control.rates import Rate
from evaluation.scenarios.scenario import load_scenario
from evaluation.simulation.closed_loop import simulate

FLAWS = {"arrival_miscount_pct": -15, "signal_error_pct": -20, "set_point": 0.9}

if __name__ == "__main__":
    corridor, rates = load_scenario("corridor"), list[Rate]()
    trace = simulate(
        corridor,
        "alinea",
        FLAWS,
        seed=0,
        on_step=lambda _, loop: rates.extend(loop.decision.rates[-1:] if loop.decision else ()),
    )
    minutes = np.cumsum(trace.interval_s) / 60
    queue_veh, error_veh = np.transpose([(rate.queue_veh, rate.queue_error_veh) for rate in rates])
    axes = Figure(figsize=(8, 3), layout="constrained").subplots()
    band = (queue_veh - error_veh).clip(0), queue_veh + error_veh
    axes.fill_between(minutes, *band, alpha=0.25, lw=0, label="its standard deviation")
    axes.plot(minutes, queue_veh, label="the estimate")
    axes.plot(minutes, trace.queue_veh[:, -1], "k", lw=1, label="the true queue")
    axes.axhline(corridor.road.max_queue_veh[-1], color="grey", ls=":", label="the limit")
    axes.set(xlabel="minutes", ylabel="vehicles", xlim=(0, minutes[-1]), ylim=(0, None))
    axes.set_title("Simulated: the arrival loop counts 15% low, and the signal passes 20% less")
    axes.legend(reverse=True, frameon=False, loc="lower center", ncols=2)
    save(axes.figure, OUT.with_name("queue.png"))  # type: ignore[arg-type]
