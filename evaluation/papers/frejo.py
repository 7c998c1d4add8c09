"""Frejo and De Schutter's lane drop: tables III and VII."""

import numpy as np

from evaluation.papers.study import PaperStudy, tuned
from evaluation.scenarios.scenario import load_scenario
from evaluation.studies.comparison import Contender, Table, compete, grid
from evaluation.studies.runner import Runner
from motorway.units import Array

# Table III: no control, the optimum, ALINEA, PI-ALINEA and FF-ALINEA.
PAPER_TTS_VEH_H = {
    1: (2860.7, 1455.2, 2290.7, 1506.3, 1458.1),
    2: (2860.7, 1594.4, 2258.2, 1673.9, 1666.8),
    3: (3820.1, 1804.7, 3818.5, 1940.1, 1821.3),
    4: (3820.1, 2846.0, 3655.7, 2956.1, 2890.2),
    5: (1215.6, 1215.6, 1215.6, 1215.6, 1215.6),
    6: (2464.8, 1591.9, 1728.7, 1673.4, 1604.0),
    7: (2464.7, 1989.4, 2086.4, 2026.1, 2033.7),
    8: (2490.4, 1600.8, 1922.6, 1839.2, 1606.6),
    9: (2490.4, 1845.8, 2114.1, 2067.8, 1889.3),
}
PAPER_MEAN_SAVINGS_PCT = (31.8, 14.3, 28.2, 31.1)
PAPER_ROBUST_SAVINGS_PCT = (30.6, 26.8, 23.4, 27.6, 29.7, 28.7, 28.8, 28.3)  # table VI, then VII
PAPER_FF_GAIN = 0.279 * 2000  # its rates are shares of the ramp's 2,000 veh/h
# The best of a grid on scenarios 1 and 3. The paper takes both from a run without control.
TUNED_BOTTLENECK: dict[str, object] = {"capacity_vph": 4900, "target_density": 41}
# As in the paper, each scenario gets each regulator's best gains. These span those that it found.
GAINS: dict[str, dict[str, list[object]]] = {
    "none": {},
    "optimal": {"queue_weight": [1]},
    "alinea": {"alinea_gain": [5, 20, 60, 130, 300, 600, 2000]},
    "pi-alinea": {"proportional_gain": [45, 70, 110, 180], "integral_gain": [0.5, 1.5, 5]},
    "ff-alinea": {"ff_gain": [120, 250, PAPER_FF_GAIN, 800]},
    "hierarchical": {},
}


def run(runner: Runner) -> PaperStudy:
    scenarios = [load_scenario(f"frejo-{number}") for number in PAPER_TTS_VEH_H]
    families = [
        grid([scenario], [name], {}, gains)
        for scenario in scenarios
        for name, gains in GAINS.items()
    ]
    contenders, entries = map(list, zip(*tuned(families, runner), strict=True))
    tts_veh_h = np.reshape([it.mean() for it in entries], (len(scenarios), -1))

    measured = scenarios[0].settings
    capacity_vph, density = (
        float(str(measured[key])) for key in ("capacity_vph", "target_density")
    )
    cases: dict[str, dict[str, object]] = {
        "As measured": {},
        "1: capacity 5% low": {"capacity_vph": 0.95 * capacity_vph},
        "2: capacity 5% high": {"capacity_vph": 1.05 * capacity_vph},
        "3: critical density 5% low": {"target_density": 0.95 * density},
        "4: critical density 5% high": {"target_density": 1.05 * density},
        "5: the free speed": {"ff_speed": "free"},
        "6: one station's flow": {"ff_flow": "one-station"},
        "7: both 5 and 6": {"ff_speed": "free", "ff_flow": "one-station"},
        "Capacity and density tuned": TUNED_BOTTLENECK,
    }
    robust = [
        Contender(scenario, "ff-alinea", {"ff_gain": PAPER_FF_GAIN, **case})
        for case in cases.values()
        for scenario in scenarios
    ]
    robust_veh_h = np.reshape([it.mean() for it in compete(robust, [0], runner)], (len(cases), -1))
    savings_pct = 100 * (1 - robust_veh_h / tts_veh_h[:, 0]).mean(axis=1)
    papers = [*(f"{it}%" for it in PAPER_ROBUST_SAVINGS_PCT), "not run"]
    rows = zip(cases, savings_pct, papers, strict=True)
    robustness = [
        ["Case", "Ours", "Paper"],
        *([label, f"{value:.1f}%", published] for label, value, published in rows),
    ]
    findings = [
        ("Total time spent in veh·h, with the paper's table III in brackets", _table(tts_veh_h)),
        ("FF-ALINEA's mean saving at the paper's common gain, with its table VII", robustness),
    ]
    return PaperStudy("Frejo's lane drop, on reconstructed demands", findings, contenders, entries)


def _table(tts_veh_h: Array) -> Table:
    rows = [["Scenario", *GAINS]]
    for (number, paper), ours in zip(PAPER_TTS_VEH_H.items(), tts_veh_h, strict=True):
        cells = (
            f"{value:,.0f} ({published:,.0f})"
            for value, published in zip(ours, paper, strict=False)
        )
        rows.append([str(number), *cells, f"{ours[-1]:,.0f}"])
    savings_pct = 100 * (1 - tts_veh_h[:, 1:] / tts_veh_h[:, :1]).mean(axis=0)
    means = (
        f"{value:.1f}% ({published}%)"
        for value, published in zip(savings_pct, PAPER_MEAN_SAVINGS_PCT, strict=False)
    )
    return [*rows, ["Mean saving", "", *means, f"{savings_pct[-1]:.1f}%"]]
