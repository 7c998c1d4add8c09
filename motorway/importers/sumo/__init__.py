"""Imports the motorways of a SUMO model."""
