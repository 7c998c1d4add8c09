"""Speaks HTTP: the routes, the checks before them, and the operators' console."""
