"""Tells a user whose own file, such as optimizer.py, hides one of our top-level packages."""

from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

NEEDED_BY_THE_API = (
    *("motorway", "estimation", "optimizer", "direct_control"),
    *("control_loop", "recordings", "evaluation"),
)
# The Python API runs without these, so a user's service.py may call rampctl.
ONLY_FOR_COMMANDS = ("roadside", "service")


def clash_of(packages: Iterable[str]) -> ImportError | None:
    """Looks the packages up without importing them, so that the user's file does not run."""
    for name in packages:
        if path := _hiding(name):
            return ImportError(
                f"{path} hides rampctl's own package '{name}', since Python finds it first. "
                f"Rename it, for example to my_{path.name}, or move it out of {path.parent}.",
                name=name,
            )
    return None


def _hiding(name: str) -> Path | None:
    try:
        spec = find_spec(name)
    except ValueError:  # a module that was made in memory
        return None
    if spec is None or spec.origin is None:  # a folder without __init__.py hides nothing
        return None
    found = Path(spec.origin).parent if spec.submodule_search_locations else Path(spec.origin)
    ours = Path(__file__).parents[1] / name
    return None if found.resolve() == ours.resolve() else found
