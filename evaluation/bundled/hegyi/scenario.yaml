format: 1
network: network.yaml
start: 2026-03-05T07:00:00+00:00
duration_min: 150
demand_vph: demand_vph.csv
initial_state: initial_state.csv
history: [history/2026-03-04.csv.gz]  # the same demands without control, with other noise
