"""The strategies by name: ours, and those that installed packages add through an entry point."""

import functools
import logging
from importlib.metadata import entry_points

from direct_control import hierarchical
from direct_control.coordinated.compass import Compass
from direct_control.coordinated.density_adaptive import DensityAdaptive
from direct_control.coordinated.helper import Helper
from direct_control.coordinated.hero import Hero
from direct_control.coordinated.linked import Linked
from direct_control.coordinated.metaline import Metaline
from direct_control.coordinated.minnesota_zone import MinnesotaZone
from direct_control.coordinated.seattle_bottleneck import SeattleBottleneck
from direct_control.coordinated.speed_rule import HelperWithLimits, SpeedRule
from direct_control.coordinated.sperry import Sperry
from direct_control.coordinated.stratified_zone import StratifiedZone
from direct_control.coordinated.swarm import Swarm
from direct_control.learned.armc import Armc
from direct_control.local.alinea import AdAlinea, Alinea, FlAlinea, PiAlinea, UfAlinea, UpAlinea
from direct_control.local.ff_alinea import FfAlinea
from direct_control.local.fixed_time import FixedTime
from direct_control.local.fuzzy import Fuzzy
from direct_control.local.mfac import Mfac
from direct_control.local.open_loop import DemandCapacity, Occupancy
from direct_control.strategy import NoControl, Strategy
from motorway.errors import suggestion

logger = logging.getLogger(__name__)

ENTRY_POINT = "rampctl.strategies"
OPEN_LOOP = ("optimal", "optimal-vsl")  # they need the future, so only a simulation has them
BUILT_IN: dict[str, type[Strategy]] = {
    "none": NoControl,
    "fixed-time": FixedTime,
    "demand-capacity": DemandCapacity,
    "occupancy": Occupancy,
    "alinea": Alinea,
    "fl-alinea": FlAlinea,
    "up-alinea": UpAlinea,
    "uf-alinea": UfAlinea,
    "pi-alinea": PiAlinea,
    "ff-alinea": FfAlinea,
    "ad-alinea": AdAlinea,
    "fuzzy": Fuzzy,
    "mfac": Mfac,
    "armc": Armc,
    "metaline": Metaline,
    "hero": Hero,
    "helper": Helper,
    "swarm": Swarm,
    "bottleneck": SeattleBottleneck,
    "zone": MinnesotaZone,
    "stratified-zone": StratifiedZone,
    "density-adaptive": DensityAdaptive,
    "linked": Linked,
    "sperry": Sperry,
    "compass": Compass,
    "vsl": SpeedRule,
    "helper-vsl": HelperWithLimits,
    "hierarchical": hierarchical.Hierarchical,
    "hierarchical-vsl": hierarchical.HierarchicalWithLimits,
    "hierarchical-paper": hierarchical.SetPointRules,
    "hierarchical-direct": hierarchical.PlannedFlow,
}


@functools.cache
def strategies() -> dict[str, type[Strategy]]:
    """A package that is broken must not take the other strategies with it."""
    found = dict(BUILT_IN)
    for entry in entry_points(group=ENTRY_POINT):
        try:
            if entry.name in (*found, *OPEN_LOOP):
                raise ValueError("the name is taken")
            if not issubclass(kind := entry.load(), Strategy):
                raise TypeError("it is no subclass of rampctl.Strategy")
            kind.Settings()
            found[entry.name] = kind
        except Exception as error:
            logger.warning("The strategy '%s' (%s) is left out: %s", entry.name, entry.value, error)
    return found


def known_strategy(name: str) -> str:
    if name in OPEN_LOOP:
        raise ValueError(f"'{name}' needs the future, so only a simulation can run it.")
    if name not in strategies():
        raise ValueError(f"there is no '{name}'. {suggestion(name, [*strategies(), *OPEN_LOOP])}")
    return name
