format: 1
name: corridor
timezone: Europe/Amsterdam

model:
  free_speed_kmh: 97.08
  critical_density_veh_km_lane: 32.61
  exponent: 2.583
  tau_s: 10.14
  nu_km2_h: 40.8
  kappa_veh_km_lane: 40.52
  delta: 0.01224

links:
  - {id: L1, from: start, to: x1, length_km: 2.0, lanes: 2, free_speed_kmh: 96.86, critical_density_veh_km_lane: 32.6}
  - {id: L2, from: x1, to: r1, length_km: 0.5, lanes: 2, free_speed_kmh: 97.11, critical_density_veh_km_lane: 32.62}
  - {id: L3, from: r1, to: x2, length_km: 1.5, lanes: 2, free_speed_kmh: 96.61, critical_density_veh_km_lane: 32.58}
  - {id: L4, from: x2, to: r2, length_km: 0.5, lanes: 2, free_speed_kmh: 97.2, critical_density_veh_km_lane: 32.64}
  - {id: L5, from: r2, to: x3, length_km: 1.5, lanes: 2, free_speed_kmh: 97.02, critical_density_veh_km_lane: 32.66}
  - {id: L6, from: x3, to: r3, length_km: 0.5, lanes: 2, free_speed_kmh: 97.2, critical_density_veh_km_lane: 32.69}
  - {id: L7, from: r3, to: x4, length_km: 1.5, lanes: 2, free_speed_kmh: 97.11, critical_density_veh_km_lane: 33.46}
  - {id: L8, from: x4, to: r4, length_km: 0.5, lanes: 2, free_speed_kmh: 97.08, critical_density_veh_km_lane: 21.86}
  - {id: L9, from: r4, to: end, length_km: 1.5, lanes: 2, free_speed_kmh: 99.94, critical_density_veh_km_lane: 32.66}

origins:
  - {id: main, node: start, lanes: 2, capacity_vph: 4400.0}
  - {id: R1, node: r1, capacity_vph: 1800.0, meter: {min_rate_vph: 240.0, max_queue_veh: 50.0, signal: {vehicles_per_green: 2}, time_of_day: [{hours: '06:45-07:00', days: [mon, tue, wed, thu, fri], rate_vph: 360.0}, {hours: '07:15-07:30', days: [mon, tue, wed, thu, fri], rate_vph: 500.0}, {hours: '07:30-07:45', days: [mon, tue, wed, thu, fri], rate_vph: 520.0}, {hours: '07:45-08:00', days: [mon, tue, wed, thu, fri], rate_vph: 580.0}]}}
  - {id: R2, node: r2, capacity_vph: 1800.0, meter: {min_rate_vph: 240.0, max_queue_veh: 50.0, signal: {vehicles_per_green: 2}, time_of_day: [{hours: '06:45-07:00', days: [mon, tue, wed, thu, fri], rate_vph: 420.0}, {hours: '07:15-07:30', days: [mon, tue, wed, thu, fri], rate_vph: 540.0}, {hours: '07:30-07:45', days: [mon, tue, wed, thu, fri], rate_vph: 580.0}, {hours: '07:45-08:00', days: [mon, tue, wed, thu, fri], rate_vph: 520.0}]}}
  - {id: R3, node: r3, capacity_vph: 1800.0, meter: {min_rate_vph: 240.0, max_queue_veh: 50.0, signal: {vehicles_per_green: 2}, time_of_day: [{hours: '06:45-07:00', days: [mon, tue, wed, thu, fri], rate_vph: 480.0}, {hours: '07:00-07:15', days: [mon, tue, wed, thu, fri], rate_vph: 600.0}, {hours: '07:15-07:30', days: [mon, tue, wed, thu, fri], rate_vph: 620.0}, {hours: '07:30-08:00', days: [mon, tue, wed, thu, fri], rate_vph: 580.0}]}}
  - {id: R4, node: r4, capacity_vph: 1800.0, meter: {min_rate_vph: 240.0, max_queue_veh: 50.0, signal: {vehicles_per_green: 2}, time_of_day: [], merge: {capacity_vph_lane: 2020.0, critical_density_veh_km_lane: 23.0}}}

exits:
  - {id: X1, node: x1, share: 0.119}
  - {id: X2, node: x2, share: 0.14}
  - {id: X3, node: x3, share: 0.15}
  - {id: X4, node: x4, share: 0.098}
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
