"""How one network is run: what the command line says, and what operators have changed since."""

import hashlib
import json
from typing import Any, Self

from pydantic import BaseModel

from control_loop.settings import Settings
from motorway.files.network import Network
from motorway.files.network_writer import stated
from service.options import SHADOW, NetworkSource, Options


class NetworkConfig(BaseModel):
    """An operator's change outlasts restarts, until the command line itself changes that thing."""

    network: dict[str, Any]
    file_digest: str | None = None  # of the file that was last on the command line
    launched_with: dict[str, Any] = {}
    chosen: dict[str, Any] = {}
    scheduled: dict[str, Any] = {}  # by a trial, for the day
    first_number: int = 0  # earlier batches are from before a reset
    _is_relaunched: bool = False

    @classmethod
    def resumed(cls, stored: str | None, source: NetworkSource, options: Options) -> Self:
        network = stated(source.road.network)
        config = cls.model_validate_json(stored) if stored else cls(network=network)
        digest = hashlib.sha256(json.dumps(network, sort_keys=True).encode()).hexdigest()
        if source.is_file and digest != config.file_digest:
            config.network, config.file_digest = network, digest
        before, launched = config.launched_with, options.values()
        config.launched_with = launched
        config.chosen = {
            name: value
            for name, value in config.chosen.items()
            if before.get(name) == launched.get(name)
        }
        overruled = (it for it in ("strategy", SHADOW) if before.get(it) != launched.get(it))
        config._is_relaunched = any(overruled)
        return config

    @property
    def is_relaunched(self) -> bool:
        """Whether the command line's strategy or mode differs from that of the last start."""
        return self._is_relaunched

    @property
    def shadow(self) -> bool:
        return bool(self._values()[SHADOW])

    @property
    def strategy(self) -> str:
        return self._values().get("strategy", Settings().strategy)

    def road_network(self) -> Network:
        return Network.model_validate(self.network)

    def settings(self) -> Settings:
        return Settings.of({name: it for name, it in self._values().items() if name != SHADOW})

    def on_schedule(self, values: dict[str, Any]) -> Self:
        return self.model_copy(update={"scheduled": values})

    def _values(self) -> dict[str, Any]:
        return self.launched_with | self.chosen | self.scheduled
