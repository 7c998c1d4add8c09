"""Gregurić's bypass on the cell transmission model: table 2."""

from evaluation.papers.study import PaperStudy
from evaluation.scenarios.scenario import load_scenario
from evaluation.studies.comparison import Table, compete, grid
from evaluation.studies.ranking import Entry
from evaluation.studies.runner import Runner

DROP = 0.3  # at a standstill; a jam at a merge then discharges about a tenth less
SLOTS_PER_DAY = 288  # the paper's delay and time spent are read as means over its 5-minute samples
MEASURES = {
    "Mean travel time, min": ("mean_travel_min", 1),
    "Delay, veh·h per 5 min": ("delay_veh_h", SLOTS_PER_DAY),
    "Time spent, veh·h per 5 min": ("tts_veh_h", SLOTS_PER_DAY),
    "Mean ramp queue, veh": ("mean_ramp_queue_veh", 1),
    "Longest ramp queue, veh": ("longest_ramp_queue_veh", 1),
}
PAPER = {
    "none": (14.46, 6.06, 19.4, 0, 0),
    "alinea": (7.39, 8.8, 22.07, 16, 40),
    "swarm": (5.58, 8.03, 28.26, 18, 49),
    "helper": (6.82, 7.29, 20.97, 17, 40),
    "vsl": (10.05, 8.05, 19.48, 13, 15),
    "helper-vsl": (6.75, 7.59, 23.92, 18, 42),
    "armc": (6.48, 10.18, 24.82, 19, 42),
}


def run(runner: Runner) -> PaperStudy:
    road = [load_scenario("bypass")]
    contenders = grid(road, list(PAPER), {}, {"capacity_drop": [0, DROP]})
    entries = compete(contenders, [0], runner)
    findings = [
        ("With default settings, and the paper's table 2 in brackets", _table(entries[::2])),
        (
            f"The same with capacity_drop={DROP}, which the paper's model lacks",
            _table(entries[1::2]),
        ),
    ]
    return PaperStudy(
        "A bypass like Gregurić's, on reconstructed demands", findings, contenders, entries
    )


def _table(entries: list[Entry]) -> Table:
    return [["", *PAPER]] + [
        [
            label,
            *(f"{entry.mean(name) / per:.1f} ({PAPER[entry.strategy][n]:g})" for entry in entries),
        ]
        for n, (label, (name, per)) in enumerate(MEASURES.items())
    ]
