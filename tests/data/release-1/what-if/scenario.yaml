format: 1
network: network.yaml
start: '2026-03-04T08:00:00+01:00'
duration_min: 60
demand_vph: demand_vph.csv
exit_shares: exit_shares.csv
initial_state: initial_state.csv
history: []
recorded:
  readings: recorded.csv
  served_vph: served_vph.csv
