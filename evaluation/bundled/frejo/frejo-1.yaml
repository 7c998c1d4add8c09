# Scenario 1 of Frejo's table II, on demands from benchmarks/reconstruct.py.
format: 1
network: network.yaml
start: 2026-03-05T07:00:00+00:00
duration_min: 180
interval_s: 60
noise_pct: 0
demand_vph: d1_vph.csv
initial_state: initial_state.csv
history: history.csv.gz # of D1 without control, as the usual day
# The bottleneck's, as scenario 1 shows them without control.
settings: {target_density: 39.15, capacity_vph: 5019}
