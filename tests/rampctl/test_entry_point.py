"""What holds for every command: code pages, and how an error ends."""

import io
import re
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from polars.exceptions import PanicException

from rampctl import cli
from rampctl.name_clashes import NEEDED_BY_THE_API, ONLY_FOR_COMMANDS
from tests.commands import command

ROOT = Path(__file__).parents[2]


def test_a_code_page_that_lacks_a_letter(monkeypatch):
    monkeypatch.setattr(cli, "app", lambda **_: print("\N{COPYRIGHT SIGN} 東名"))
    with redirect_stdout(console := io.TextIOWrapper(io.BytesIO(), "cp932")):
        cli.main()
    assert console.buffer.getvalue().decode("cp932") == "\\xa9 東名\n"


def failing(monkeypatch, error):
    def app(**_):
        raise error

    monkeypatch.setattr(cli, "app", app)
    return command("check road.yaml")


@pytest.mark.parametrize("kind", [KeyError, OSError, ImportError, PanicException])
def test_an_unexpected_error_names_the_file_with_its_traceback(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    done = failing(monkeypatch, kind("Łódź"))
    (report,), (line,) = tmp_path.iterdir(), done.stderr.splitlines()
    assert done.returncode == 1
    assert f"unexpected {kind.__name__}" in line
    assert line.endswith(str(report))
    assert re.search("Traceback.*in app.*Łódź", report.read_text(encoding="utf-8"), re.DOTALL)


def test_a_traceback_that_cannot_be_saved_is_printed(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert "Traceback" in failing(monkeypatch, KeyError()).stderr


def test_every_text_file_is_opened_with_a_stated_encoding():
    """Otherwise Windows uses its code page."""
    opening = re.compile(
        r"""\b(read_text|write_text)\(|\b(fd)?open\(([^()\n]*, )?["'][rwax]t?\+?["']|\.open\(\)"""
    )
    lacking = []
    for package in (*NEEDED_BY_THE_API, *ONLY_FOR_COMMANDS, "rampctl"):
        for path in (ROOT / package).rglob("*.py"):
            source = path.read_text(encoding="utf-8")
            for call in opening.finditer(source):
                statement = re.split(r"\):?\n", source[call.start() :], maxsplit=1)[0]
                if "encoding=" not in statement:
                    lacking.append(f"{path}: {statement}")
    assert not lacking
