"""Composes the three layers: measurements in, rates out. It has no I/O, and no clock."""
