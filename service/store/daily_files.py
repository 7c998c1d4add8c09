"""The plain copy of a network's readings in the data folder: a recording per day."""

import logging
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from motorway.errors import InputError
from motorway.files.network import Network
from motorway.readings import Batch
from recordings.archive import Archive
from recordings.recording import Recording

logger = logging.getLogger(__name__)

REMEMBERED_DAYS = 14  # reading more would slow the start


class DailyFiles:
    """No trouble with them may cost an answer, or keep the service down."""

    def __init__(self, data: Path | None, network: Network) -> None:
        self._archive = Archive(data / network.name, network) if data else None

    def follow(self, network: Network) -> None:
        """After a change of the network, or of the replica in control."""
        if self._archive:
            self._archive.network = network
            self._archive.look_again()

    def history(self) -> Iterator[Batch]:
        """For a network that is new to the database."""
        if archive := self._archive:
            for path in archive.latest_files(REMEMBERED_DAYS):
                try:
                    yield from Recording([path], archive.network)
                except InputError as error:
                    logger.warning("not used as history", extra={"cause": str(error)})

    def withdraw(self, batch: Batch) -> None:
        try:
            if self._archive:
                self._archive.remove(batch)
        except OSError as error:
            logger.warning("wild time left in the daily file", extra={"cause": str(error)})

    def append(self, batch: Batch, prune_before: datetime | None) -> list[str]:
        """Returns warnings."""
        try:
            if self._archive:
                self._archive.append(batch)
                if prune_before:
                    self._archive.delete_before(prune_before)
        except OSError as error:
            return [f"This batch was not stored in the daily file: {error.strerror}"]
        return []
