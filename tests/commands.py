"""The command line, as tests call it."""

import io
import subprocess
from contextlib import chdir, redirect_stderr, redirect_stdout
from unittest.mock import patch

from rampctl.cli import main


def command(line, cwd="."):
    """In this process, since a new one spends seconds on its imports."""
    arguments, out, err, status = ["rampctl", *line.split()], io.StringIO(), io.StringIO(), 0
    with chdir(cwd), patch("sys.argv", arguments), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as ending:
            status = ending.code
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), err.getvalue())
