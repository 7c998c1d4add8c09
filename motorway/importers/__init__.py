"""Builds a network from an OpenStreetMap file, a SUMO model, or a PeMS or IRIS inventory.

`importing` recognises the file and calls its reader, which returns a `Corridor`. `cutting` divides
that into links, and `network_builder` makes the network. Each step adds its assumptions to `Notes`.
"""
