"""Recorded detector data: reading files and live feeds in many formats, and writing our own.

`recording.Recording` is the way in. It hands each file to its reader in `formats`.
"""
