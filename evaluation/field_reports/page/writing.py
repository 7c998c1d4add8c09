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


def page(study: Analysis) -> str:
    def table(arm: str, measures: list[catalogue.Measure], places: list[str]) -> tables.ReportTable:
        keys = [Key(measure, place) for place in places for measure in measures]
        return tables.table(study, arm, keys, by_place=len(measures) == 1)

    return render_page(
        "field_report.html",
        study=study,
        style=STYLE,
        measures=catalogue,
        table=table,
        free_minutes=partial(free_minutes, road=study.road),
        scope=findings.scope(study),
        findings=findings.findings(study),
        cautions=list(findings.cautions(study)),
        ramps=[
            it
            for it, is_known in zip(study.road.origin_ids, study.has_waits, strict=True)
            if is_known
        ],
        speed_maps=[figures.speed_maps(study, it) for it in study.routes],
        scatter=figures.time_against_demand(study),
        poor_detectors=tables.poor_detectors(study),
        days=tables.day_by_day(study),
    )


def write_report(study: Analysis, folder: Path) -> None:
    for name, text in (
        ("report.html", page(study)),
        ("report.csv", csv_text(tables.measure_rows(study))),
        ("days.csv", csv_text(tables.day_rows(study))),
    ):
        (folder / name).write_text(text, encoding="utf-8", newline="")
