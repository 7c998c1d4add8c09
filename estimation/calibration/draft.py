"""The network file as calibration changes it, and what it has to tell the user about that."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from motorway.files.network import Network
from motorway.layout.road import Road
from motorway.units import Array

LEAST_BIAS = 0.02  # a smaller one is not written to the file


class FindingKind(IntEnum):
    """In the order in which they are best mended."""

    LANES = 1
    RAMP = 2
    STATION = 3
    PHYSICS = 4
    BIAS = 5  # which a factor in the file can correct


@dataclass(frozen=True, order=True)
class DataFinding:
    cause: FindingKind
    subject: str  # the id of a link, a node or a detector
    text: str  # what the data show
    change: str = ""  # what the mended file does about it
    cure: str = ""  # what only the user can do

    def __str__(self) -> str:
        return " ".join(filter(None, (self.text, self.change, self.cure)))


class NetworkDraft:
    """A network file that is being edited.

    It holds only the keys that the file states, as a stated value is trusted more than a default.
    """

    def __init__(self, road: Road) -> None:
        self.content: dict[str, Any] = road.network.model_dump(by_alias=True, exclude_unset=True)
        self.model: dict[str, Any] = self.content.setdefault("model", {})
        self.links = {link["id"]: link for link in self.content["links"]}
        self.detectors: list[dict[str, Any]] = list(self.content.get("detectors", ()))

    def add(self, section: str, item: dict[str, Any]) -> None:
        self.content[section] = (*self.content.get(section, ()), item)

    def scale(self, key: str, factors: Array, least: float, most: float) -> None:
        """Multiplies each detector's factor of that name. NaN leaves it as it is."""
        for detector, by in zip(self.detectors, np.nan_to_num(factors, nan=1), strict=True):
            factor = detector.pop(key, 1) * by
            if abs(factor - 1) >= LEAST_BIAS:
                detector[key] = round(float(np.clip(factor, least, most)), 2)

    def distrust(self, detector: int, *quantities: str) -> None:
        own = self.detectors[detector]
        own["distrusted"] = sorted({*own.get("distrusted", ()), *quantities})

    def road(self) -> Road:
        content = {key: self.content[key] for key in Network.model_fields if key in self.content}
        try:
            return Road(Network.model_validate(content))
        except ValueError:  # the stated step is too long for the new parameters
            self.model.pop("step_s", None)
            return Road(Network.model_validate(content))
