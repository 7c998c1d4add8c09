# Case 7 of Margonis's table 6-1: the queue limits of the urban and the motorway ramps.
format: 1
network: network.yaml
start: 2026-03-05T16:00:00+01:00
duration_min: 240
demand_vph: demand_vph.csv
exit_shares: exit_shares.csv
initial_state: initial_state.csv
history: [history/2026-03-02.csv.gz, history/2026-03-03.csv.gz, history/2026-03-04.csv.gz]
meters: {"R*": none, "A*": {max_queue_veh: 100}}
