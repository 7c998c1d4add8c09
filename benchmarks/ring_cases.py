"""Variations of the bundled ring: Margonis's ten cases, other days, other plants, longer rings."""

from dataclasses import dataclass, replace

import numpy as np

from evaluation.scenarios.scenario import Scenario, TimedIncident, load_scenario
from evaluation.scenarios.scenario_file import BUNDLED
from evaluation.scenarios.schedules import Schedule, read_schedule
from evaluation.simulation.experiment import minute_noise
from motorway.files.network import Network
from motorway.layout.road import Road
from motorway.physics.incidents import Incident

DAY_NOISE = 0.04  # the spread of the bundled days around the typical one


@dataclass(frozen=True)
class Case:
    """An independent implementation's results."""

    tuned_alinea_veh_h: float
    optimum_veh_h: float
    optimum_cost_veh_h: float


CASES = {
    1: Case(7305, 7291, 7291),
    2: Case(10256, 8828, 9107),
    3: Case(8959, 7940, 8128),
    4: Case(8193, 7651, 7689),
    5: Case(7830, 7485, 7500),
    6: Case(7628, 7361, 7362),
    7: Case(9217, 8279, 8758),
    8: Case(8306, 7810, 7848),
    9: Case(7864, 7554, 7567),
    10: Case(7636, 7376, 7379),
}


def ring_case(number: int) -> Scenario:
    return load_scenario(f"ring-{number}")


def other_day(seed: int) -> Scenario:
    """Case 4 on a day drawn around the typical one."""
    scenario, random = ring_case(4), np.random.default_rng(seed)

    def drawn(name: str, ids: list[str]) -> Schedule:
        typical = read_schedule(BUNDLED / "ring" / name, ids, None, 1e5)
        noise = minute_noise(random, typical.values.shape)
        return replace(typical, values=typical.values * (1 + DAY_NOISE * noise))

    return replace(
        scenario,
        demand_vph=drawn("typical_demand_vph.csv", scenario.road.origin_ids),
        share=drawn("typical_exit_shares.csv", scenario.road.share_ids),
    )


def light_day(demand_factor: float) -> Scenario:
    """The history still promises the usual peak."""
    scenario = ring_case(4)
    demand = replace(scenario.demand_vph, values=demand_factor * scenario.demand_vph.values)
    return replace(scenario, demand_vph=demand)


def other_plant(speed: int, density: int, tau: int, nu: int) -> Scenario:
    """Each sign puts the plant above or below the network file: by 4%, 4%, 15% and 15%."""
    scenario = ring_case(4)
    parameters = scenario.plant_parameters.scaled(
        free_speed_kmh=1 + 0.04 * speed,
        critical_density_veh_km_lane=1 + 0.04 * density,
        tau_s=1 + 0.15 * tau,
        nu_km2_h=1 + 0.15 * nu,
    )
    return replace(scenario, plant_parameters=parameters)


def with_incident(link: str, start_min: int) -> Scenario:
    """One of the three lanes is blocked for 20 minutes, and reported 5 minutes late."""
    scenario, start_s = ring_case(4), 60.0 * start_min
    blockage = Incident(scenario.road.segment_at(link, 0.6), severity=1 / 3)
    incident = TimedIncident(blockage, start_s, reported_s=start_s + 300, end_s=start_s + 1200)
    return replace(scenario, incidents=(incident,))


def long_ring(copies: int) -> Scenario:
    """Copies of the ring, cut open and joined into one. Each has the bundled day."""
    scenario = ring_case(4)
    one = scenario.road.network.model_dump(by_alias=True, exclude_unset=True)
    names = ("id", "from", "to", "node", "link", "origin", "exit")

    def renamed(item: dict[str, object], copy: int) -> dict[str, object]:
        item = item | {key: f"{item[key]}.{copy}" for key in names if key in item}
        if item.get("to") == f"n00.{copy}":
            item["to"] = f"n00.{(copy + 1) % copies}"
        return item

    sections = {
        section: [renamed(item, copy) for copy in range(copies) for item in one[section]]
        for section in ("links", "origins", "exits", "detectors", "signs")
    }
    road, start = Road(Network.model_validate(one | sections)), scenario.initial_state
    return replace(
        scenario,
        road=road,
        demand_vph=replace(scenario.demand_vph, values=np.tile(scenario.demand_vph.values, copies)),
        share=replace(scenario.share, values=np.tile(scenario.share.values, copies)),
        initial_state=replace(
            start,
            density=np.tile(start.density, copies),
            speed_kmh=np.tile(start.speed_kmh, copies),
        ),
        plant_parameters=road.parameters,
        history=(),
    )
