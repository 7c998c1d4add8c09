"""Any number of recording files as one stream of batches, in order of time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import polars as pl

from motorway.errors import InputError
from motorway.network import Network
from motorway.readings import Batch, Reading
from recordings.native import read_native


class ForeignRecordingError(InputError):
    """A sound recording, but of another road."""


@dataclass(frozen=True)
class _Span:
    """Files whose times overlap, and which must therefore be read together."""

    paths: list[Path]
    times: set[datetime]


class Recording:
    """Checks every file at once, then keeps in memory only those that overlap in time."""

    def __init__(
        self, paths: Iterable[Path], network: Network, map_file: Path | None = None
    ) -> None:
        self._network = network
        files = [_Span([path], set(self._read(path)["time"].unique())) for path in paths]
        self._spans: list[_Span] = []
        for file in sorted(files, key=lambda it: min(it.times)):
            if self._spans and min(file.times) <= max(self._spans[-1].times):
                self._spans[-1].paths.extend(file.paths)
                self._spans[-1].times.update(file.times)
            else:
                self._spans.append(file)

    def times(self) -> set[datetime]:
        return {time for span in self._spans for time in span.times}

    def __len__(self) -> int:
        return sum(len(span.times) for span in self._spans)

    def __iter__(self) -> Iterator[Batch]:
        for span in self._spans:
            rows = pl.concat(self._read(path) for path in span.paths).sort("time", "detector")
            start = 0
            for time, count in rows.group_by("time", maintain_order=True).len().iter_rows():
                own = rows.slice(start, count)
                readings = tuple(map(Reading._make, own.select(Reading._fields).iter_rows()))
                yield Batch(time, min(own["interval_s"]), readings)
                start += count

    def _read(self, path: Path) -> pl.DataFrame:
        rows = read_native(path, self._network.zone)
        known = list(self._network.feed_ids)
        if not rows["detector"].is_in(known).any():
            raise ForeignRecordingError(
                f"{path}: none of its detectors, such as '{rows['detector'][0]}', is in the "
                f"network {self._network.name}. Check that the ids match the network file's."
            )
        return rows
