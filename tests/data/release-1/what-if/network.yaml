format: 1
name: peak
timezone: Europe/Amsterdam

model:
  free_speed_kmh: 101.2
  critical_density_veh_km_lane: 32.25
  exponent: 2.603
  tau_s: 18.29
  nu_km2_h: 60.94
  kappa_veh_km_lane: 39.94
  delta: 0.01202

links:
  - {id: A, from: a, to: b, length_km: 1.0, lanes: 2, free_speed_kmh: 101.2, critical_density_veh_km_lane: 32.25}
  - {id: B, from: b, to: c, length_km: 1.0, lanes: 2, free_speed_kmh: 101.2, critical_density_veh_km_lane: 32.24}
  - {id: C, from: c, to: d, length_km: 1.0, lanes: 2, free_speed_kmh: 101.3, critical_density_veh_km_lane: 32.26}
  - {id: D, from: d, to: e, length_km: 1.0, lanes: 2, free_speed_kmh: 101.3, critical_density_veh_km_lane: 32.26}

origins:
  - {id: main, node: a, lanes: 2, capacity_vph: 4400.0}
  - {id: R1, node: b, capacity_vph: 1800.0, meter: {max_queue_veh: 80.0}}
  - {id: R2, node: c, capacity_vph: 1800.0, meter: {max_queue_veh: 80.0}}
  - {id: R3, node: d, capacity_vph: 1800.0, meter: {max_queue_veh: 80.0}}

exits:
  - {id: out, node: c, share: 0.099}
  - {id: end, node: e}

detectors:
  - {id: SA, link: A, at_km: 0.2}
  - {id: SB, link: B, at_km: 0.2}
  - {id: SC, link: C, at_km: 0.2, flow_factor: 1.03}
  - {id: SD, link: D, at_km: 0.2, flow_factor: 0.98}
  - {id: R1-out, origin: R1, role: passage}
  - {id: R2-in, origin: R2, role: arrival}
  - {id: R2-out, origin: R2, role: passage}
  - {id: R3-in, origin: R3, role: arrival}
  - {id: R3-out, origin: R3, role: passage}
