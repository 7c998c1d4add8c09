"""ARMC (Gregurić 5.2): an ANFIS that has learnt from ALINEA, HELPER and SWARM, and its file."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import yaml
from pydantic import Field, PositiveFloat

from direct_control.learned.anfis import MEMBERSHIPS, Anfis
from direct_control.rates import Cause, Proposal
from direct_control.strategy import Strategy, StrategySettings
from direct_control.views import RampView
from motorway.files.yaml_file import FileSection, read_yaml
from motorway.units import Array

BUNDLED_MODEL = Path(__file__).with_name("armc.yaml")
OPEN_SHARE = 0.9  # a smooth function only comes near its teachers' open meter
HEADER = """\
# An ARMC model. Inputs: density over critical density; ramp demand over ramp capacity.
# Each rule gives the rate over ramp capacity as (slope, slope, constant). Rule 5 i + j joins the
# first input's Gaussian membership i with the second's j.
"""

Pair = Field(min_length=2, max_length=2)
Memberships = Field(min_length=MEMBERSHIPS, max_length=MEMBERSHIPS)


class ModelFile(FileSection):
    format: Literal["1"]
    trained_on: str = ""
    lowest: tuple[float, float]  # beyond the inputs that it has seen, it holds its answer
    highest: tuple[float, float]
    centres: Annotated[tuple[Annotated[tuple[float, ...], Memberships], ...], Pair]
    widths: Annotated[tuple[Annotated[tuple[PositiveFloat, ...], Memberships], ...], Pair]
    rules: tuple[tuple[float, float, float], ...] = Field(
        min_length=MEMBERSHIPS**2, max_length=MEMBERSHIPS**2
    )


def write_model(path: Path, model: Anfis, inputs: Array, trained_on: str) -> None:
    arrays = {"lowest": inputs.min(axis=0), "highest": inputs.max(axis=0)}
    arrays |= {"centres": model.centres, "widths": model.widths, "rules": model.consequents}
    content = {"format": 1, "trained_on": trained_on}
    content |= {name: it.round(5).tolist() for name, it in arrays.items()}
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=100)
    path.write_text(HEADER + text, encoding="utf-8")


def inputs_of(ramp: RampView) -> tuple[float, float]:
    """Both are ratios, so that one model fits roads and ramps of any size."""
    return ramp.watched.density / ramp.watched.critical_density, ramp.demand_vph / ramp.capacity_vph


class ArmcSettings(StrategySettings):
    armc_file: str | None = Field(
        None, description="From `rampctl train`. Default: the bundled one."
    )


class Armc(Strategy):
    """A neuro-fuzzy map from density and ramp demand to a rate, learnt from three strategies."""

    Settings = ArmcSettings
    settings: ArmcSettings

    def start(self) -> None:
        self._file = file = read_yaml(Path(self.settings.armc_file or BUNDLED_MODEL), ModelFile)
        self._model = Anfis(*map(np.array, (file.centres, file.widths, file.rules)))

    def rate(self, ramp: RampView) -> Proposal:
        inputs = np.clip([inputs_of(ramp)], self._file.lowest, self._file.highest)
        share = float(self._model(inputs)[0])
        reason = f"ARMC: density {ramp.watched.density:.1f}, with {ramp.demand_vph:.0f} veh/h due"
        return Proposal(
            (1 if share > OPEN_SHARE else share) * ramp.capacity_vph, Cause.STRATEGY, reason
        )
