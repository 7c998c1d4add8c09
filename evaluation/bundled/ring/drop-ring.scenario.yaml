# The synthetic ring on the cell model with a capacity drop, and with 92% of the demand.
# The controller is told of neither: its file and its history are the METANET ring's.
format: 1
network: network.yaml
start: 2026-03-05T16:00:00+01:00
duration_min: 240
demand_vph: drop_demand_vph.csv
exit_shares: exit_shares.csv
initial_state: initial_state.csv
history: [history/2026-03-02.csv.gz, history/2026-03-03.csv.gz, history/2026-03-04.csv.gz]
plant: ctm
settings: {capacity_drop: 0.3}
