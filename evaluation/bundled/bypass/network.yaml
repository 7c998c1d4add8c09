# A bypass like that of Gregurić, Ivanjko and Mandžuka (2016), section 6.2. The paper gives the
# counts of cells, ramps and exits, and the ramps' capacity. All else is invented: this is not Zagreb.
format: 1
name: bypass

model:
  free_speed_kmh: 120
  critical_density_veh_km_lane: 26
  jam_density_veh_km_lane: 140

links:
  - {id: C1, from: n1, to: n2, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C2, from: n2, to: n3, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C3, from: n3, to: n4, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C4, from: n4, to: n5, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C5, from: n5, to: n6, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C6, from: n6, to: n7, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C7, from: n7, to: n8, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C8, from: n8, to: n9, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C9, from: n9, to: n10, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C10, from: n10, to: n11, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C11, from: n11, to: n12, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C12, from: n12, to: n13, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C13, from: n13, to: n14, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C14, from: n14, to: n15, length_km: 0.7, lanes: 2, segments: 1}
  - {id: C15, from: n15, to: n16, length_km: 0.7, lanes: 2, segments: 1}

origins:
  - {id: mainline, node: n1, lanes: 2, capacity_vph: 4100}
  - {id: R2, node: n2, capacity_vph: 600, meter: {min_rate_vph: 120, max_queue_veh: 40}}
  - {id: R3, node: n3, capacity_vph: 600, meter: {min_rate_vph: 120, max_queue_veh: 40}}
  - {id: R4, node: n4, capacity_vph: 600, meter: {min_rate_vph: 120, max_queue_veh: 40}}
  - {id: R6, node: n6, capacity_vph: 600, meter: {min_rate_vph: 120, max_queue_veh: 40}}
  - {id: R7, node: n7, capacity_vph: 600, meter: {min_rate_vph: 120, max_queue_veh: 40}}
  - {id: R8, node: n8, capacity_vph: 600, meter: {min_rate_vph: 120, max_queue_veh: 40}}
  - {id: R10, node: n10, capacity_vph: 600, meter: {min_rate_vph: 120, max_queue_veh: 40}}
  - {id: R11, node: n11, capacity_vph: 600, meter: {min_rate_vph: 120, max_queue_veh: 40}}
  - {id: R12, node: n12, capacity_vph: 600, meter: {min_rate_vph: 120, max_queue_veh: 40}}
  - {id: R13, node: n13, capacity_vph: 600, meter: {min_rate_vph: 120, max_queue_veh: 40}}
  - {id: R14, node: n14, capacity_vph: 600, meter: {min_rate_vph: 120, max_queue_veh: 40}}

exits:
  - {id: X3, node: n3, share: 0.06}
  - {id: X4, node: n4, share: 0.08}
  - {id: X5, node: n5, share: 0.06}
  - {id: X7, node: n7, share: 0.1}
  - {id: X8, node: n8, share: 0.06}
  - {id: X9, node: n9, share: 0.08}
  - {id: X11, node: n11, share: 0.06}
  - {id: X12, node: n12, share: 0.08}
  - {id: X13, node: n13, share: 0.06}
  - {id: X15, node: n15, share: 0.1}
  - {id: downstream, node: n16}

detectors:
  - {id: S1, link: C1, at_km: 0.35}
  - {id: S2, link: C2, at_km: 0.35}
  - {id: S3, link: C3, at_km: 0.35}
  - {id: S4, link: C4, at_km: 0.35}
  - {id: S5, link: C5, at_km: 0.35}
  - {id: S6, link: C6, at_km: 0.35}
  - {id: S7, link: C7, at_km: 0.35}
  - {id: S8, link: C8, at_km: 0.35}
  - {id: S9, link: C9, at_km: 0.35}
  - {id: S10, link: C10, at_km: 0.35}
  - {id: S11, link: C11, at_km: 0.35}
  - {id: S12, link: C12, at_km: 0.35}
  - {id: S13, link: C13, at_km: 0.35}
  - {id: S14, link: C14, at_km: 0.35}
  - {id: S15, link: C15, at_km: 0.35}
  - {id: mainline-in, origin: mainline, role: arrival}
  - {id: R2-in, origin: R2, role: arrival}
  - {id: R2-out, origin: R2, role: passage}
  - {id: R3-in, origin: R3, role: arrival}
  - {id: R3-out, origin: R3, role: passage}
  - {id: R4-in, origin: R4, role: arrival}
  - {id: R4-out, origin: R4, role: passage}
  - {id: R6-in, origin: R6, role: arrival}
  - {id: R6-out, origin: R6, role: passage}
  - {id: R7-in, origin: R7, role: arrival}
  - {id: R7-out, origin: R7, role: passage}
  - {id: R8-in, origin: R8, role: arrival}
  - {id: R8-out, origin: R8, role: passage}
  - {id: R10-in, origin: R10, role: arrival}
  - {id: R10-out, origin: R10, role: passage}
  - {id: R11-in, origin: R11, role: arrival}
  - {id: R11-out, origin: R11, role: passage}
  - {id: R12-in, origin: R12, role: arrival}
  - {id: R12-out, origin: R12, role: passage}
  - {id: R13-in, origin: R13, role: arrival}
  - {id: R13-out, origin: R13, role: passage}
  - {id: R14-in, origin: R14, role: arrival}
  - {id: R14-out, origin: R14, role: passage}
  - {id: X3-out, exit: X3}
  - {id: X4-out, exit: X4}
  - {id: X5-out, exit: X5}
  - {id: X7-out, exit: X7}
  - {id: X8-out, exit: X8}
  - {id: X9-out, exit: X9}
  - {id: X11-out, exit: X11}
  - {id: X12-out, exit: X12}
  - {id: X13-out, exit: X13}
  - {id: X15-out, exit: X15}

signs:
  - {id: V1, link: C1}
  - {id: V3, link: C3}
  - {id: V5, link: C5}
  - {id: V7, link: C7}
  - {id: V9, link: C9}
  - {id: V11, link: C11}
  - {id: V13, link: C13}
speed_limits: {min_kmh: 60, max_kmh: 120}
