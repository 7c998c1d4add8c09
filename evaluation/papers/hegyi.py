"""Hegyi's two links, with metering and speed limits."""

from evaluation.papers.study import PaperStudy
from evaluation.scenarios.scenario import load_scenario
from evaluation.studies.comparison import Contender, compete
from evaluation.studies.runner import Runner

SEEDS = range(5)
# Of sym-metanet 1.1.2's examples, whose MPC knows the true state and the demands.
REFERENCE_TTS_VEH_H = {"none": "1,434", "hierarchical": "1,366", "hierarchical-vsl": "1,235"}
FIRM_LIMIT = {"queue_weight": 10}  # the optimum's queue limit is soft, and the benchmark's is hard


def run(runner: Runner) -> PaperStudy:
    scenario = load_scenario("hegyi")
    contenders = [Contender(scenario, it) for it in REFERENCE_TTS_VEH_H]
    contenders += [
        Contender(scenario, name, dict(FIRM_LIMIT)) for name in ("optimal", "optimal-vsl")
    ]
    entries = compete(contenders, SEEDS, runner)
    table = [["", "TTS, veh·h", "Longest ramp queue", "Reference MPC"]] + [
        [
            entry.strategy,
            entry.tts_veh_h.text(),
            f"{max(entry.values('longest_ramp_queue_veh')):.0f}",
            REFERENCE_TTS_VEH_H.get(entry.strategy, ""),
        ]
        for entry in entries
    ]
    findings = [("Five seeds of detector noise. The ramp's limit is 100 vehicles", table)]
    return PaperStudy("Hegyi's two links", findings, contenders, entries, SEEDS)
