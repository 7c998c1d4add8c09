"""Imports a motorway from an OpenStreetMap file."""
