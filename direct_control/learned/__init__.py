"""Strategies that are trained on simulations."""
