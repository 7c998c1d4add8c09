"""A user's file with the name of one of our top-level packages."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from rampctl.name_clashes import NEEDED_BY_THE_API, ONLY_FOR_COMMANDS

ROOT = Path(__file__).parents[2]
THEIRS = "print('their code ran')"


def python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}  # behind the script's folder
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("file", ["optimizer.py", "motorway.py", "evaluation/__init__.py"])
def test_the_message_names_the_users_file_and_the_cure(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(THEIRS)
    (tmp_path / "script.py").write_text("import rampctl")
    done, name = python(tmp_path, "script.py"), Path(file).parts[0]
    message = done.stderr.splitlines()[-1]
    assert message.startswith(f"ImportError: {tmp_path / name} hides rampctl's own package")
    assert f"Rename it, for example to my_{name}," in message
    assert not done.stdout


def test_the_script_itself_may_be_the_clash(tmp_path):
    (tmp_path / "estimation.py").write_text("import rampctl")
    assert "estimation.py hides" in python(tmp_path, "estimation.py").stderr


def test_a_service_py_and_a_folder_of_recordings_do_not_disturb_the_api(tmp_path):
    (tmp_path / "recordings").mkdir()
    (tmp_path / "service.py").write_text("import rampctl; print(rampctl.Reading('S').detector)")
    assert python(tmp_path, "service.py").stdout == "S\n"


def test_a_command_that_needs_our_service_names_the_users(tmp_path):
    (tmp_path / "service.py").write_text("")
    done = python(tmp_path, "-m", "rampctl", "keys", "list")
    assert f"{tmp_path / 'service.py'} hides" in done.stderr.splitlines()[-1]


def test_every_package_of_the_wheel_is_looked_after():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    shipped = {it.rstrip("*") for it in settings["packages"]["find"]["include"]}
    assert shipped == {*NEEDED_BY_THE_API, *ONLY_FOR_COMMANDS, "rampctl"}


def test_the_help_loads_no_heavy_library(tmp_path):
    done = python(tmp_path, "-X", "importtime", "-m", "rampctl", "--help")
    assert "simulate" in done.stdout
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "casadi", "polars", "fastapi", "optimizer", "service"}
