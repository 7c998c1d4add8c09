"""Runs each network's control loop on its live feed, under its operators' orders."""
