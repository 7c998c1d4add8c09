# The ramp's demand and the exit's flow are reconstructed: see benchmarks/reconstruct.py.
format: 1
network: network.yaml
start: 2026-03-05T07:00:00+00:00
duration_min: 120
interval_s: 15
noise_pct: 0
demand_vph: demand_vph.csv
exit_shares: exit_shares.csv
initial_state: initial_state.csv
settings: {target_density: 30}
