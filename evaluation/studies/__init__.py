"""Many simulations at once: run here or on a cluster, kept as they finish, and ranked."""
