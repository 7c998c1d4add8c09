"""Incidents that nobody has reported: where they are, and how much capacity they take."""
