"""Prepares the place for a run's results, before the run takes its time."""

import tempfile
from pathlib import Path

from motorway.errors import InputError


def output_directory(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise InputError(
            f"{path}: cannot write results there: {error.strerror}. Give another folder as --out."
        ) from None
