# The 12 sections of Chi, Sui, Yu and Hou, section 6, with that paper's fundamental diagram.
format: 1
name: chi

model:
  equations: metanet
  free_speed_kmh: 80
  exponent: 1.8
  outer_exponent: 1.7
  critical_density_veh_km_lane: 36.73 # where that diagram peaks, for its jam density of 80
  jam_density_veh_km_lane: 80
  min_speed_kmh: 0
  tau_s: 36
  nu_km2_h: 35
  kappa_veh_km_lane: 13
  delta: 0

links:
  - {id: L1-4, from: start, to: exit, length_km: 2, lanes: 1, segments: 4}
  - {id: L5-6, from: exit, to: merge, length_km: 1, lanes: 1, segments: 2}
  - {id: L7-12, from: merge, to: end, length_km: 3, lanes: 1, segments: 6}

origins:
  - {id: mainline, node: start, capacity_vph: 1820}
  - {id: ramp, node: merge, capacity_vph: 1500, meter: {min_rate_vph: 0}}

exits:
  - {id: off-ramp, node: exit}
  - {id: downstream, node: end}

detectors:
  - {id: S1, link: L1-4, at_km: 0.25}
  - {id: S4, link: L1-4, at_km: 1.75}
  - {id: S6, link: L5-6, at_km: 0.75}
  - {id: S7, link: L7-12, at_km: 0.25}
  - {id: S9, link: L7-12, at_km: 1.25}
  - {id: S12, link: L7-12, at_km: 2.75}
  - {id: ramp-in, origin: ramp, role: arrival}
  - {id: ramp-out, origin: ramp, role: passage}
