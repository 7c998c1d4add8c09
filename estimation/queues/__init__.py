"""How many vehicles wait on each ramp: on line for control, and with hindsight for reports."""
