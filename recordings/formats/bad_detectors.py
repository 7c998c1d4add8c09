"""Leaves out a file's unreadable detectors, and refuses the file only if it has no others."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from motorway.errors import InputError
from recordings.rows import ReadContext


class BadDetectors:
    """Those of one file. `reason` is the one under which their rows count as unused."""

    def __init__(self, context: ReadContext, reason: str) -> None:
        self._context, self._reason = context, reason
        self._errors: dict[str, InputError] = {}
        self._has_good = False

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """Wraps the reading of one detector's entry, which an InputError then ends."""
        try:
            yield
        except InputError as error:
            self._errors.setdefault(name, error)
            self._context.unused_data.unused[self._reason] += 1
        else:
            self._has_good = True

    def note_nameless(self, error: InputError, reason: str) -> None:
        self._errors.setdefault("", error)
        self._context.unused_data.unused[reason] += 1

    def end_file(self, path: Path, example: str | None) -> None:
        """`example` is an id in the file, for the case that it has none of the network's."""
        if not self._has_good:
            raise next(iter(self._errors.values()), None) or self._context.foreign(path, example)
        for name, error in self._errors.items():
            self._context.warn_once(self._reason, name, f"Left out: {error}")
