# Hegyi's two-link benchmark. The detectors and the minimum rate of 0 are our additions.
format: 1
name: hegyi

model:
  equations: metanet
  step_s: 10
  free_speed_kmh: 102
  critical_density_veh_km_lane: 33.5
  jam_density_veh_km_lane: 180
  min_speed_kmh: 0
  exponent: 1.867
  tau_s: 18
  nu_km2_h: 60
  kappa_veh_km_lane: 40
  delta: 0.0122

links:
  - {id: L1, from: start, to: merge, length_km: 4, lanes: 2, segments: 4}
  - {id: L2, from: merge, to: end, length_km: 2, lanes: 2, segments: 2}

origins:
  - {id: mainline, node: start, lanes: 2, capacity_vph: 4000}
  - {id: ramp, node: merge, capacity_vph: 2000, meter: {min_rate_vph: 0, max_queue_veh: 100}}

exits:
  - {id: downstream, node: end}

detectors:
  - {id: S1, link: L1, at_km: 0.5}
  - {id: S4, link: L1, at_km: 3.5}
  - {id: S5, link: L2, at_km: 0.5}
  - {id: S6, link: L2, at_km: 1.5}
  - {id: mainline-in, origin: mainline, role: arrival}
  - {id: ramp-in, origin: ramp, role: arrival}
  - {id: ramp-out, origin: ramp, role: passage}

# The benchmark's limits are continuous, from 20 to 102 km/h. Ours are what signs can show.
signs:
  - {id: V3, link: L1, from_km: 2, to_km: 3}
  - {id: V4, link: L1, from_km: 3}
speed_limits: {min_kmh: 20, max_kmh: 100, non_compliance: 0.1}
