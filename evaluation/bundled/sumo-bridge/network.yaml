# The same road, as rampctl sees it.
name: merge
timezone: Europe/Amsterdam
model: {free_speed_kmh: 100}
links:
  - {id: A, from: west, to: nose, length_km: 1.5, lanes: 2}
  - {id: B, from: nose, to: east, length_km: 1.0, lanes: 2}
origins:
  - {id: main, node: west, lanes: 2, capacity_vph: 4400}
  - id: ramp
    node: nose
    capacity_vph: 1800
    meter: {min_rate_vph: 240, max_queue_veh: 50, signal: {vehicles_per_green: 2}}
exits:
  - {id: end, node: east}
detectors:
  - {id: S1, link: A, at_km: 0.2}
  - {id: S2, link: A, at_km: 1.2}
  - {id: S3, link: B, at_km: 0.2}
  - {id: S4, link: B, at_km: 0.7}
  - {id: ramp-in, origin: ramp, role: arrival}
  - {id: ramp-out, origin: ramp, role: passage}
