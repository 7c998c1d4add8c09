"""Small roads, and ways to drive them."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import yaml
from hypothesis import strategies as st

from direct_control.views import Place, RampView
from evaluation.scenarios.scenario import Scenario
from evaluation.scenarios.schedules import Schedule, read_initial_state
from motorway.files.network import Network
from motorway.layout.road import Road
from motorway.physics.metanet import Metanet
from motorway.physics.simulator import Simulator
from motorway.physics.traffic_model import NO_LIMIT_VPH
from motorway.readings import Batch, Reading
from motorway.vectors import NO_SPEED_LIMIT_KMH, Disturbance, State

START = datetime(2026, 3, 5, 7, tzinfo=UTC)  # a Thursday

CORRIDOR = """\
name: corridor
timezone: Europe/Amsterdam
model: {free_speed_kmh: 102, critical_density_veh_km_lane: 33.5}
links:
  - {id: A, from: a, to: b, length_km: 1.5, lanes: 2}
  - {id: B, from: b, to: c, length_km: 0.5, lanes: 2}
  - {id: C, from: c, to: d, length_km: 1.5, lanes: 2}
origins:
  - {id: main, node: a, lanes: 2, capacity_vph: 4400}
  - {id: ramp, node: c, capacity_vph: 1800, meter: {min_rate_vph: 240, max_queue_veh: 60}}
exits:
  - {id: off, node: b, share: 0.2}
  - {id: end, node: d}
detectors:
  - {id: SA, link: A, at_km: 0.7}
  - {id: SB, link: B, at_km: 0.2}
  - {id: SC, link: C, at_km: 0.2}
  - {id: SD, link: C, at_km: 1.3}
  - {id: ramp-in, origin: ramp, role: arrival}
  - {id: ramp-out, origin: ramp, role: passage}
  - {id: off-out, exit: off}
"""


LONG = CORRIDOR + "  - {id: S0, link: A, at_km: 0.2}\n  - {id: SE, link: C, at_km: 0.7}\n"
ROUTES = "routes: [{id: through, from: a, to: d}, {id: last, from: c, to: d}]\n"
# P1 is 1 km long, and P2 is 2 km.
PROBED = CORRIDOR + (
    "  - {id: P1, link: A, at_km: 0, to_link: A, to_km: 1}\n"
    "  - {id: P2, link: A, at_km: 1, to_link: C, to_km: 1}\n"
)
ADVISED = CORRIDOR.replace("veh: 60", "veh: 60, merge_sign: {}") + "vehicle_messages: true\n"


def cells(text=CORRIDOR, **parameters):
    """The same road on the cell model."""
    stated = "".join(f"{name}: {it}, " for name, it in parameters.items())
    return road_of(text.replace("model: {", "model: {equations: ctm, " + stated))


THREE_RAMPS = """\
name: three
links:
  - {id: A, from: a, to: b, length_km: 1, lanes: 3}
  - {id: B, from: b, to: c, length_km: 1, lanes: 3}
  - {id: C, from: c, to: d, length_km: 1, lanes: 3}
  - {id: D, from: d, to: e, length_km: 1, lanes: 3}
origins:
  - {id: main, node: a, lanes: 3, capacity_vph: 6600}
  - {id: R1, node: b, capacity_vph: 1800, meter: {max_queue_veh: 40}}
  - {id: R2, node: c, capacity_vph: 1800, meter: {max_queue_veh: 40}}
  - {id: R3, node: d, capacity_vph: 1800, meter: {max_queue_veh: 40}}
exits: [{id: off, node: c, share: 0.1}, {id: end, node: e}]
detectors: [{id: SA, link: A, at_km: 0.2}, {id: SD, link: D, at_km: 0.2}]
"""

SIGNS = "signs: [{id: V1, link: A}, {id: V2, link: B}, {id: V3, link: C}]\n"
SIGNED = THREE_RAMPS + SIGNS + "speed_limits: {max_kmh: 100}\n"

MERGE = Place(
    segment=4,
    density=36,
    flow_vph=3500,
    speed_kmh=50,
    occupancy_pct=24,
    critical_density=30,
    capacity_vph=4000,
    free_speed_kmh=100,
    lanes=2,
    length_km=0.5,
    occupancy_pct_per_density=0.65,
)
RAMP = RampView(
    origin=1,
    interval_s=30,
    min_rate_vph=240,
    capacity_vph=1800,
    max_queue_veh=60,
    last_rate_vph=1000,
    served_vph=600,
    demand_vph=900,
    queue_veh=10,
    upstream=replace(MERGE, segment=3, density=25, flow_vph=3000, occupancy_pct=25 * 0.65),
    merge=MERGE,
    bottleneck=MERGE,
    watched=MERGE,
)

SURGE = {0: [4000, 600], 5: [4400, 1700], 17: [3800, 400]}  # worth metering


def view_of(density=MERGE.density, **changes):
    merge = replace(MERGE, density=density)
    return replace(RAMP, merge=merge, bottleneck=merge, watched=merge, **changes)


def road_of(text=CORRIDOR):
    return Road(Network.model_validate(yaml.load(text, yaml.BaseLoader)))


def run(road, steps, density=0.0, speed=100.0, queue=0.0, rate=None, **inputs):
    model = inputs.get("model", Metanet)(road)
    disturbance = Disturbance(
        inputs.get("demand", 0),
        inputs.get("share", road.default_shares),
        inputs.get("boundary", 0),
        inputs.get("limit", NO_LIMIT_VPH),
        inputs.get("signs", NO_SPEED_LIMIT_KMH),
    )
    return Simulator(model).run(
        model.state.join(State(density, speed, queue, 0, 0)),
        road.origin_capacity_vph if rate is None else np.array(rate, dtype=float),
        np.broadcast_to(model.disturbance.join(disturbance), (steps, model.disturbance.size)),
        road.parameters,
        road.step_s,
    )


def scenario_of(demands, minutes=40, road=None, share=None, interval_s=30, noise=0.04):
    """`demands` maps a minute to the demands from then on."""
    road = road or road_of()
    return Scenario(
        name="test",
        road=road,
        start=START,
        duration_s=60.0 * minutes,
        demand_vph=Schedule(
            60.0 * np.array(list(demands)), np.array(list(demands.values()), float)
        ),
        share=Schedule(np.zeros(1), np.array([road.default_shares if share is None else share])),
        boundary_density=Schedule(np.zeros(1), np.zeros((1, len(road.end_exits)))),
        initial_state=read_initial_state(None, road),
        plant_parameters=road.parameters,
        history=(),
        incidents=(),
        interval_s=interval_s,
        noise_share=noise,
    )


def batch_at(seconds, *readings, interval_s=30):
    return Batch(START + timedelta(seconds=seconds), interval_s, readings)


def jam_readings(queue_veh=0.0):
    mainline = [Reading(name, 3300, 30, 35.75) for name in ("SA", "SB", "SC", "SD")]
    return (*mainline, Reading("ramp-in", 600, queue_veh=queue_veh), Reading("ramp-out", 600))


def free_flow(upstream_vph=2000, ramp_vph=900):
    flows_vph = upstream_vph / 0.8, upstream_vph, upstream_vph + ramp_vph, upstream_vph + ramp_vph
    return [
        Reading(name, flow_vph, 90, 0.65 * flow_vph / 180)
        for name, flow_vph in zip(("SA", "SB", "SC", "SD"), flows_vph, strict=True)
    ]


@st.composite
def random_roads(draw):
    """Any directed graph: loops, parallel links, merges, diverges and store-and-forward links."""
    node = st.sampled_from("abcde")
    ends = draw(st.lists(st.tuples(node, node), min_size=1, max_size=7))
    links = [
        {
            "id": f"L{n}",
            "from": start,
            "to": end,
            "length_km": draw(st.sampled_from([0.18, 0.4, 1.1])),
            "lanes": draw(st.integers(1, 4)),
            "kind": "motorway" if n == 0 else draw(st.sampled_from(KINDS)),
        }
        for n, (start, end) in enumerate(ends)
    ]
    for link in links:  # each store-and-forward link must touch a motorway
        if not {link["from"], link["to"]} & set(ends[0]):
            link["kind"] = "motorway"
    starts, stops = sorted({it[0] for it in ends}), sorted({it[1] for it in ends})
    fed = [it for it in starts if it not in stops] + draw(
        st.lists(st.sampled_from(starts), min_size=1, max_size=2)
    )
    drained = [it for it in stops if it not in starts] + draw(
        st.lists(st.sampled_from(stops), max_size=2)
    )
    origins = [
        {"id": f"O{n}", "node": it, "capacity_vph": 2000, "meter": {"max_queue_veh": 20}}
        for n, it in enumerate(fed)
    ]
    exits = [{"id": f"X{n}", "node": it} for n, it in enumerate(drained)]
    detectors = [{"id": "S", "link": "L0", "at_km": 0.1}]
    detectors += [{"id": it["id"], "origin": it["id"], "role": "passage"} for it in origins[1:]]
    network = {"links": links, "origins": origins, "exits": exits, "detectors": detectors}
    return Road(Network.model_validate({"name": "random", **network}))


KINDS = ["motorway", "motorway", "store_and_forward"]

# A queue stands at SA, and few vehicles get past it.
BLOCKED = [Reading("SA", 1500, 12, 45), *free_flow(1200, 600)[1:]]
