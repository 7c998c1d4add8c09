"""Solves plans in other processes, so that the optimiser never delays an answer."""
