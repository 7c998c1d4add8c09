"""Simulates strategies on a scenario, and shows the outcome."""

import json
from datetime import date
from pathlib import Path

from rampctl.commands.terminal import print_table, progress_bar


def run_and_report(
    name: str | Path,
    strategies: list[str],
    settings: dict[str, object],
    seed: int,
    out: Path | None,
    as_json: bool,
    plant: str | None = None,
    record: Path | None = None,
    day: date | None = None,
) -> None:
    from evaluation.reports import pages as report
    from evaluation.reports.output import output_directory, recorder
    from evaluation.scenarios.scenario import load_scenario
    from evaluation.simulation import closed_loop as simulation
    from evaluation.simulation.reproduction import reproduce

    scenario, traces = load_scenario(name, plant), []
    if out:
        output_directory(out)
    match = reproduce(scenario) if out else None
    matches = [match] if match else []
    if match and not as_json:
        print(*match.objections(), f"{match} The savings below are modelled.", sep="\n")
    scenario = scenario.on(day) if day else scenario
    for strategy in strategies:
        with (
            progress_bar(f"{strategy:<12}", hidden=as_json) as progress,
            recorder(record, scenario.road.network) as keep,
        ):
            traces.append(simulation.simulate(scenario, strategy, settings, seed, progress, keep))
    if as_json:
        print(json.dumps(simulation.summary(scenario, traces[0], seed)))
    else:
        print_table(strategies, report.criteria_rows(traces))
    if out:
        report.write_simulation_report(out / "report.html", scenario, traces, seed, matches)
        if not as_json:
            print(f"Report: {out / 'report.html'}")
