"""One page that works offline, and the same figures as CSV."""

from functools import partial
from pathlib import Path

import jinja2

from performance.measures import catalogue
from performance.measures.catalogue import Key
from performance.measures.travel_times import free_minutes
from performance.page import figures, findings, tables
from performance.page.style import STYLE
from performance.study import Study
from recordings.writing import csv_text


def page(study: Study) -> str:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("performance.page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )

    def table(arm: str, measures: list[catalogue.Measure], places: list[str]) -> tables.Table:
        keys = [Key(measure, place) for place in places for measure in measures]
        return tables.table(study, arm, keys, by_place=len(measures) == 1)

    return pages.get_template("report.html").render(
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


def write_report(study: Study, folder: Path) -> None:
    for name, text in (
        ("report.html", page(study)),
        ("report.csv", csv_text(tables.measure_rows(study))),
        ("days.csv", csv_text(tables.day_rows(study))),
    ):
        (folder / name).write_text(text, encoding="utf-8", newline="")
