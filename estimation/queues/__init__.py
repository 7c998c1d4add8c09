"""How many vehicles wait on each metered ramp, and how sure that is."""
