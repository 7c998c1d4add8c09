"""The command that tries strategies on recorded days."""

from pathlib import Path
from typing import Annotated

import typer

from rampctl import options
from rampctl.terminal import print_table, progress_bar


def what_if(
    network: Annotated[str, typer.Argument(help="A calibrated network file.")],
    recordings: options.Recordings,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the scenario and the report.")],
    hours: Annotated[str, typer.Option(metavar="FROM-TO", help="The part of each day.")] = "0-24",
    history: options.History = None,
    map_file: options.Map = None,
    strategy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Repeatable.", show_default="none, alinea, hierarchical"),
    ] = None,
    seed: options.Seed = 0,
    assignments: options.Assignments = None,
    variants: Annotated[
        int, typer.Option(min=1, max=100, help="Roads that fit each day, to take the range over.")
    ] = 9,
) -> None:
    """Make scenarios of recorded days, and say what strategies would have saved."""
    from evaluation.reports import pages
    from evaluation.scenarios.scenario import load_network
    from evaluation.simulation.closed_loop import settings_for
    from evaluation.simulation.reproduction import reproduce
    from evaluation.workflows.savings import savings
    from evaluation.workflows.what_if import load_days, write_scenario

    strategies = strategy or ["alinea", "hierarchical"]
    settings, span = options.chosen_settings(assignments), options.hours_of(hours)
    for name in strategies:  # before the fit takes its minutes
        settings_for(name, settings)
    road = load_network(network)
    with progress_bar("fitting") as progress:
        scenario = write_scenario(road, recordings, history or [], map_file, span, out, progress)
    days = load_days(scenario)
    matches = [match for it in days if (match := reproduce(it))]
    for match in matches:
        if doubts := match.doubts():
            print(f"{match.day} supports no figure for a saving.", *doubts)
    for match in matches:
        print(f"{match.day}. {match}")
    print(f"Scenario: {scenario}", flush=True)
    with progress_bar("simulating") as progress:
        found = savings(days, strategies, settings, seed, variants, progress)
    table = found.table(matches) if found.strategies else []
    if table:
        print("\nThese savings are modelled, not measured.")
        print_table(table[0][1:], table[1:], corner=table[0][0])
    print()
    names, rows = [it.name for it in found.as_fitted], pages.criteria_rows(found.as_fitted)
    print_table(names, rows, corner=f"{matches[0].day}, as fitted")
    pages.write_simulation_report(
        out / "report.html", days[0], found.as_fitted, seed, matches, table
    )
    print(f"Report: {out / 'report.html'}")
