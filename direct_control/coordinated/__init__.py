"""Reactive strategies in which ramps help each other."""
