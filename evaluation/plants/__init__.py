"""The simulated roads that stand in for a real one: macroscopic models, and SUMO."""
