"""Chi's 12 sections: how well each regulator holds its set-point. The paper only ranks them."""

from evaluation.papers.study import PaperStudy, tuned
from evaluation.scenarios.scenario import load_scenario
from evaluation.studies.comparison import Values, grid
from evaluation.studies.runner import Runner

ESTIMATE: Values = {"mfac_beta": 1e-4, "mfac_mu": 0.01, "mfac_epsilon": 5e-5}  # section 6
GAINS = [10, 20, 40, 80, 160, 320]
ALPHAS = [1.25, 2.5, 5, 10, 20, 40]
LAMBDAS = [1e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3]


def run(runner: Runner) -> PaperStudy:
    road, first = [load_scenario("chi")], ESTIMATE | {"mfac_lambda": 1e-3}
    second = ESTIMATE | {"mfac_order": 2}
    families = {
        ("No control", ""): grid(road, ["none"], {}, {}),
        ("MFAC, second order", "1st"): grid(road, ["mfac"], second, {"mfac_lambda": [1e-4]}),
        ("MFAC, first order", "2nd"): grid(road, ["mfac"], first, {"mfac_alpha": [20]}),
        ("ALINEA, tuned", "3rd"): grid(road, ["alinea"], {}, {"alinea_gain": GAINS}),
        ("MFAC, second order, tuned", ""): grid(road, ["mfac"], second, {"mfac_lambda": LAMBDAS}),
        ("MFAC, first order, tuned", ""): grid(road, ["mfac"], first, {"mfac_alpha": ALPHAS}),
    }
    best = tuned(list(families.values()), runner, "tracking_error")
    table = [["", "Settings", "Error", "Paper's rank"]] + [
        [name, entry.label, f"{entry.mean('tracking_error'):.2f}", rank]
        for (name, rank), (_, entry) in zip(families, best, strict=True)
    ]
    caption = "Section 7's density against 30 veh/km/lane, as the root mean square"
    contenders, entries = map(list, zip(*best, strict=True))
    return PaperStudy(
        "Chi's sections, on reconstructed demands", [(caption, table)], contenders, entries
    )
