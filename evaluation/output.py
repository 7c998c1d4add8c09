"""Where results go: a folder that is checked before a run takes its time, and pages in it."""

import tempfile
from pathlib import Path

import jinja2

from motorway.errors import InputError

_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader("evaluation"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_PAGES.filters["number"] = lambda value, digits=0: f"{value:,.{digits}f}"


def write_page(path: Path, template: str, **context: object) -> None:
    path.write_text(_PAGES.get_template(template).render(context), encoding="utf-8")


def output_directory(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise InputError(
            f"{path}: cannot write results there: {error.strerror}. Give another folder as --out."
        ) from None
