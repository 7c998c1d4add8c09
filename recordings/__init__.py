"""Reads and writes recorded detector data."""
