"""Recordings of other days, which are read only if it turns out that they are needed."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path

from motorway.files.network import Network
from motorway.readings import Batch


class HistoryFiles:
    def __init__(
        self, paths: Iterable[Path], network: Network, read: Callable[[], Iterable[Batch]]
    ) -> None:
        self._paths, self._network, self._read = list(paths), network, read

    def __iter__(self) -> Iterator[Batch]:
        return iter(self._read())

    @cached_property
    def digest(self) -> str | None:
        """Of the files' contents, and of all in the network that decides what is read from them."""
        if not all(it.is_file() for it in self._paths):  # a pipe can be read only once
            return None
        digests = [
            self._network.timezone,
            *(it.model_dump_json() for it in self._network.detectors),
        ]
        try:
            for path in self._paths:
                with path.open("rb") as file:
                    digests.append(hashlib.file_digest(file, "sha256").hexdigest())
        except OSError:  # reading it will say what is wrong
            return None
        return hashlib.sha256(repr(sorted(digests)).encode()).hexdigest()
