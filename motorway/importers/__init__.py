"""Builds networks from the lists of stations that agencies publish."""
