"""Judges the control loop: plants, scenarios, replay and reports."""
