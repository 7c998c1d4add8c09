"""Reads tables and XML as people and programs save them, for recordings and importers alike."""
