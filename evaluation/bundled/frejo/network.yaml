# The hypothetical 12 km lane drop of Frejo and De Schutter (2019), section IV-A.
format: 1
name: frejo

model:
  equations: metanet
  step_s: 10
  free_speed_kmh: 110
  critical_density_veh_km_lane: 32
  jam_density_veh_km_lane: 180
  min_speed_kmh: 0
  exponent: 2
  tau_s: 18
  # The paper does not say which value holds when. Only this way round gives a capacity drop.
  nu_km2_h: 40
  nu_denser_km2_h: 80
  kappa_veh_km_lane: 40
  delta: 0.01
  phi: 0.1

links:
  - {id: approach, from: start, to: merge, length_km: 3, lanes: 3, segments: 3}
  - {id: stretch, from: merge, to: drop, length_km: 7, lanes: 3, segments: 7}
  - {id: narrows, from: drop, to: gain, length_km: 1, lanes: 2, segments: 1}
  - {id: beyond, from: gain, to: end, length_km: 1, lanes: 3, segments: 1}

origins:
  - {id: mainline, node: start, lanes: 3, capacity_vph: 6400}
  - id: ramp
    node: merge
    capacity_vph: 2000
    meter: {min_rate_vph: 0, bottleneck: {link: narrows}}

exits:
  - {id: downstream, node: end}

detectors:
  - {id: S1, link: approach, at_km: 0.5}
  - {id: S3, link: approach, at_km: 2.5}
  - {id: S4, link: stretch, at_km: 0.5}
  - {id: S5, link: stretch, at_km: 1.5}
  - {id: S6, link: stretch, at_km: 2.5}
  - {id: S7, link: stretch, at_km: 3.5}
  - {id: S8, link: stretch, at_km: 4.5}
  - {id: S9, link: stretch, at_km: 5.5}
  - {id: S10, link: stretch, at_km: 6.5}
  - {id: S11, link: narrows, at_km: 0.5}
  - {id: S12, link: beyond, at_km: 0.5}
  - {id: mainline-in, origin: mainline, role: arrival}
  - {id: ramp-in, origin: ramp, role: arrival}
  - {id: ramp-out, origin: ramp, role: passage}
