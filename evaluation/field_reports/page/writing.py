"""One page that works offline, and the same figures as CSV."""

from functools import partial
from pathlib import Path

from evaluation.field_reports.analysis import Analysis
from evaluation.field_reports.measures import catalogue
from evaluation.field_reports.measures.catalogue import Key
from evaluation.field_reports.measures.totals import free_minutes
from evaluation.field_reports.page import figures, findings, tables
from evaluation.field_reports.page.style import STYLE
from evaluation.reports.output import render_page
from recordings.writing import csv_text


def page(analysis: Analysis) -> str:
    def table(arm: str, measures: list[catalogue.Measure], places: list[str]) -> tables.ReportTable:
        keys = [Key(measure, place) for place in places for measure in measures]
        return tables.table(analysis, arm, keys, by_place=len(measures) == 1)

    return render_page(
        "field_report.html",
        analysis=analysis,
        style=STYLE,
        measures=catalogue,
        table=table,
        free_minutes=partial(free_minutes, road=analysis.road),
        scope=findings.scope(analysis),
        findings=findings.findings(analysis),
        cautions=list(findings.cautions(analysis)),
        ramps=[
            ramp
            for ramp, is_known in zip(analysis.road.origin_ids, analysis.has_waits, strict=True)
            if is_known
        ],
        speed_maps=[figures.speed_maps(analysis, it) for it in analysis.routes],
        scatter=figures.time_against_demand(analysis),
        poor_detectors=tables.poor_detectors(analysis),
        days=tables.day_by_day(analysis),
    )


def write_report(analysis: Analysis, folder: Path) -> None:
    for name, text in (
        ("report.html", page(analysis)),
        ("report.csv", csv_text(tables.measure_rows(analysis))),
        ("days.csv", csv_text(tables.day_rows(analysis))),
    ):
        (folder / name).write_text(text, encoding="utf-8", newline="")
