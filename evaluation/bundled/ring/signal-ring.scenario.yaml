# The synthetic ring with signals that drivers can read: no red is under 2 s or over 15 s.
# Each passes its ramp's busiest minute, for which two of the motorway ramps widen at the stop line.
format: 1
network: network.yaml
start: 2026-03-05T16:00:00+01:00
duration_min: 240
demand_vph: demand_vph.csv
exit_shares: exit_shares.csv
initial_state: initial_state.csv
history: [history/2026-03-02.csv.gz, history/2026-03-03.csv.gz, history/2026-03-04.csv.gz]
meters:
  "R*": {signal: {max_red_s: 15}}
  A8: {signal: {vehicles_per_green: 3, max_red_s: 15}}
  A2: {signal: {vehicles_per_green: 3, max_red_s: 15}}
  A1: {signal: {lanes: 3, vehicles_per_green: 2, max_red_s: 15}}
  A4: {signal: {lanes: 3, vehicles_per_green: 3, max_red_s: 15}}
