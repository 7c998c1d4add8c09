"""Judges control: by simulation, by replay, and by reports on recorded days."""
