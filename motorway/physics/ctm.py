"""The asymmetric cell transmission model, as in CTMSIM (Gregurić, 6.1). It serves only as a plant.

It reads the network file as a trapezoid: traffic runs at the free speed up to METANET's capacity,
and from the critical density the flow falls in a straight line to the jam density. It is
asymmetric in that on-ramps merge first. Exits are first in, first out, so a jam blocks them. There
is no capacity drop.
"""

from collections.abc import Callable

import casadi as ca
from casadi import MX

from motorway.layout.road import Parameters
from motorway.physics.groups import TINY, pick
from motorway.physics.metanet import NO_LIMIT_VPH, STORED_VEHICLE_KM, Metanet
from motorway.vectors import Disturbance, Flows, State

RAMP_ROOM_SHARE = 0.3  # of a cell's free room, what its on-ramps may fill in one step


class Ctm(Metanet):
    """It shares METANET's wiring, its vectors, and its division of flows at a node."""

    def advance(
        self,
        x: State[MX],
        release: Callable[[MX], MX],
        d: Disturbance[MX],
        p: Parameters[MX],
        step_h: MX,
    ) -> tuple[State[MX], Flows[MX]]:
        road, w, jam = self.road, self.wiring, p.jam_density_veh_km_lane
        capacity = self._lane_capacity_vph(p) * road.lanes
        wave_vph = capacity / (jam - p.critical_density_veh_km_lane)  # per veh/km/lane of room
        top_speed = self._limited_kmh(p.free_speed_kmh, d)
        sending = ca.fmin(ca.fmin(x.density * top_speed * road.lanes, capacity), d.flow_limit_vph)
        receiving = ca.fmin(capacity, wave_vph * ca.fmax(jam - x.density, 0))

        stored_veh = x.store_queue_veh + w.delay_cells.sum(x.in_transit_veh)
        store_room_vph = ca.fmax(w.store_lane_km / STORED_VEHICLE_KM - stored_veh, 0) / step_h
        link_receiving = pick(ca.vertcat(receiving, store_room_vph), w.first_cell)
        room_vph = ca.fmax(jam - x.density, 0) * (road.lanes * road.length_km) / step_h
        link_room = RAMP_ROOM_SHARE * pick(ca.vertcat(room_vph, store_room_vph), w.first_cell)
        # An origin at an upstream end is the mainline, and has no priority to claim.
        is_ramp = w.has_mainline[w.link_start]
        admitted = is_ramp * link_room + (1 - is_ramp) * link_receiving
        admitted = w.leaving.min(admitted, NO_LIMIT_VPH) / (w.origins_at.sizes + TINY)
        possible = ca.fmin(road.origin_capacity_vph, pick(admitted, w.origin_node))
        origin_flow = release(ca.fmin(d.demand_vph + x.queue_veh / step_h, possible))

        transit_flow = x.in_transit_veh / w.delay_cell_h
        delayed_flow = pick(transit_flow, w.last_delay_cell)
        store_sending = ca.fmin(delayed_flow + x.store_queue_veh / step_h, w.store_capacity_vph)
        link_sending = pick(ca.vertcat(sending, store_sending), w.last_cell)
        wanted, _, _ = self._distribute(link_sending, 0 * origin_flow, d.share)
        passing = w.leaving.min(ca.fmin(1, link_receiving / ca.fmax(wanted, TINY)), 1)
        link_outflow = link_sending * pick(passing, w.link_end)
        motorways = len(road.motorway_links)
        beyond = pick(w.ends_at.sum(d.boundary_density), w.motorway_end)
        end_receiving = pick(wave_vph, w.last_segment) * (pick(jam, w.last_segment) - beyond)
        last_flow = ca.fmin(link_outflow[:motorways], ca.fmax(end_receiving, 0))
        store_flow = pick(link_outflow, w.store_link)

        flow = ca.fmin(sending, pick(ca.vertcat(receiving, last_flow), w.downstream))
        link_inflow, exit_flow, _ = self._distribute(
            ca.vertcat(last_flow, store_flow), origin_flow, d.share
        )
        inflow = pick(ca.vertcat(flow, link_inflow), w.upstream)
        transit_inflow = pick(
            ca.vertcat(transit_flow, pick(link_inflow, w.store_link)), w.delay_upstream
        )
        # Gregurić 7. An empty cell has the free speed.
        speed = ca.fmin(top_speed, (flow + TINY * top_speed) / (x.density * road.lanes + TINY))
        after = State(
            density=x.density + step_h * (inflow - flow) / (road.lanes * road.length_km),
            speed_kmh=speed,
            queue_veh=x.queue_veh + step_h * (d.demand_vph - origin_flow),
            store_queue_veh=x.store_queue_veh + step_h * (delayed_flow - store_flow),
            in_transit_veh=x.in_transit_veh + step_h * (transit_inflow - transit_flow),
        )
        return after, Flows(flow, speed, origin_flow, exit_flow, store_flow)
