# A working day. The demands are reconstructed: see benchmarks/reconstruct.py.
format: 1
network: network.yaml
plant: ctm
start: 2026-03-05T00:00:00+00:00
duration_min: 1440
interval_s: 60
demand_vph: demand_vph.csv
