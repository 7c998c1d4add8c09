# A synthetic morning peak. The history is of seeds 102 to 104, without control.
format: 1
network: network.yaml
start: 2026-03-05T07:00:00+01:00
duration_min: 90
demand_vph: demand_vph.csv
noise_pct: 2
plant: sumo
controller_network: calibrated.yaml
history: [history/2026-03-02.csv.gz, history/2026-03-03.csv.gz, history/2026-03-04.csv.gz]
