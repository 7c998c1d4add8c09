# Calibrated by rampctl on 2026-03-02 to 2026-03-04.
format: 1
name: corridor
timezone: Europe/Amsterdam

model:
  free_speed_kmh: 99.78
  critical_density_veh_km_lane: 26.77
  jam_density_veh_km_lane: 135.8
  exponent: 3.763
  capacity_drop: 0.1189
  drop_span: 0.3936
  merge_weight: 0.1409
  slowing: 0.1822
  effective_length_m: 5.427
  equations: ctm

links:
  - {id: L1, from: start, to: x1, length_km: 2.0, lanes: 2}
  - {id: L2, from: x1, to: r1, length_km: 0.5, lanes: 2}
  - {id: L3, from: r1, to: x2, length_km: 1.5, lanes: 2}
  - {id: L4, from: x2, to: r2, length_km: 0.5, lanes: 2}
  - {id: L5, from: r2, to: x3, length_km: 1.5, lanes: 2, critical_density_veh_km_lane: 26.38}
  - {id: L6, from: x3, to: r3, length_km: 0.5, lanes: 2}
  - {id: L7, from: r3, to: x4, length_km: 1.5, lanes: 2, critical_density_veh_km_lane: 27.4}
  - {id: L8, from: x4, to: r4, length_km: 0.5, lanes: 2}
  - {id: L9, from: r4, to: end, length_km: 1.5, lanes: 2, critical_density_veh_km_lane: 25.66, jam_density_veh_km_lane: 134.4}

origins:
  - {id: main, node: start, lanes: 2, capacity_vph: 4400.0}
  - {id: R1, node: r1, capacity_vph: 1800.0, meter: {min_rate_vph: 240.0, max_queue_veh: 50.0, signal: {vehicles_per_green: 2}}}
  - {id: R2, node: r2, capacity_vph: 1800.0, meter: {min_rate_vph: 240.0, max_queue_veh: 50.0, signal: {vehicles_per_green: 2}}}
  - {id: R3, node: r3, capacity_vph: 1800.0, meter: {min_rate_vph: 240.0, max_queue_veh: 50.0, signal: {vehicles_per_green: 2}}}
  - {id: R4, node: r4, capacity_vph: 1800.0, meter: {min_rate_vph: 240.0, max_queue_veh: 50.0, signal: {vehicles_per_green: 2}}}

exits:
  - {id: X1, node: x1, share: 0.115}
  - {id: X2, node: x2, share: 0.139}
  - {id: X3, node: x3, share: 0.147}
  - {id: X4, node: x4, share: 0.096}
  - {id: end, node: end}

detectors:
  - {id: S02, link: L1, at_km: 0.2}
  - {id: S07, link: L1, at_km: 0.7}
  - {id: S12, link: L1, at_km: 1.2}
  - {id: S17, link: L1, at_km: 1.7}
  - {id: S22, link: L2, at_km: 0.2}
  - {id: S27, link: L3, at_km: 0.2}
  - {id: S32, link: L3, at_km: 0.7}
  - {id: S37, link: L3, at_km: 1.2}
  - {id: S42, link: L4, at_km: 0.2}
  - {id: S47, link: L5, at_km: 0.2}
  - {id: S52, link: L5, at_km: 0.7}
  - {id: S57, link: L5, at_km: 1.2}
  - {id: S62, link: L6, at_km: 0.2}
  - {id: S67, link: L7, at_km: 0.2}
  - {id: S72, link: L7, at_km: 0.7}
  - {id: S77, link: L7, at_km: 1.2}
  - {id: S82, link: L8, at_km: 0.2}
  - {id: S87, link: L9, at_km: 0.2}
  - {id: S92, link: L9, at_km: 0.7}
  - {id: S97, link: L9, at_km: 1.2}
  - {id: main-in, origin: main, role: arrival}
  - {id: R1-in, origin: R1, role: arrival}
  - {id: R1-mid, origin: R1, role: queue}
  - {id: R1-out, origin: R1, role: passage}
  - {id: R2-in, origin: R2, role: arrival}
  - {id: R2-mid, origin: R2, role: queue}
  - {id: R2-out, origin: R2, role: passage}
  - {id: R3-in, origin: R3, role: arrival}
  - {id: R3-mid, origin: R3, role: queue}
  - {id: R3-out, origin: R3, role: passage}
  - {id: R4-in, origin: R4, role: arrival}
  - {id: R4-mid, origin: R4, role: queue}
  - {id: R4-out, origin: R4, role: passage}
  - {id: X1-out, exit: X1}
  - {id: X2-out, exit: X2}
  - {id: X3-out, exit: X3}
  - {id: X4-out, exit: X4}
