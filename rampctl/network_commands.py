"""The commands that make and check network files."""

import typer


def add_to(app: typer.Typer) -> None:
    """Adds `import` and `check`."""
