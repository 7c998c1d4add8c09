"""The options of the commands that call a running service."""

from pathlib import Path
from typing import Annotated

import typer

Key = Annotated[
    str | None, typer.Option(envvar="RAMPCTL_KEY", help="An API key with the role feed.")
]
CaFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        envvar="SSL_CERT_FILE",
        help="The authorities that may sign an https service's certificate, as PEM.",
        show_default="the system's",
    ),
]
