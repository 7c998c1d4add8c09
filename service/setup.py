"""How one network is run: what the command line says, and what operators have changed since."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from control_loop.settings import Settings
from motorway.files.network_writer import stated
from motorway.layout.road import Road
from motorway.readings import Batch
from recordings.column_map import ColumnMap

SHADOW = "shadow"


@dataclass(frozen=True)
class Options:
    """The service's command line."""

    settings: Settings
    shadow: bool = False
    lockstep: bool = False
    data: Path | None = None
    keep_days: float | None = None
    silent_after_s: float | None = None
    takeover_s: float = 10
    column_map: ColumnMap = ColumnMap()  # noqa: RUF009 (frozen)
    allowed_hosts: tuple[str, ...] = ()
    requests_per_s: float = 100

    def values(self) -> dict[str, Any]:
        return self.settings.flat() | {SHADOW: self.shadow}


@dataclass(frozen=True)
class Launch:
    """A network to serve: a file on the command line, or one that was added over HTTP."""

    road: Road
    history: Iterable[Batch] = ()
    is_file: bool = True

    @property
    def name(self) -> str:
        return self.road.network.name


class Setup(BaseModel):
    """An operator's change outlasts restarts, until the command line itself changes that thing."""

    network: dict[str, Any]
    file_digest: str | None = None  # of the file that was last on the command line
    launched_with: dict[str, Any] = {}
    chosen: dict[str, Any] = {}
    first_number: int = 0  # earlier batches are from before a reset

    @classmethod
    def resumed(cls, stored: str | None, launch: Launch, options: Options) -> Self:
        network = stated(launch.road.network)
        setup = cls.model_validate_json(stored) if stored else cls(network=network)
        digest = hashlib.sha256(json.dumps(network, sort_keys=True).encode()).hexdigest()
        if launch.is_file and digest != setup.file_digest:
            setup.network, setup.file_digest = network, digest
        before, setup.launched_with = setup.launched_with, options.values()
        setup.chosen = {
            name: value
            for name, value in setup.chosen.items()
            if before.get(name) == setup.launched_with.get(name)
        }
        return setup

    @property
    def shadow(self) -> bool:
        return bool((self.launched_with | self.chosen)[SHADOW])

    def settings(self) -> Settings:
        values = self.launched_with | self.chosen
        return Settings.of({name: it for name, it in values.items() if name != SHADOW})
