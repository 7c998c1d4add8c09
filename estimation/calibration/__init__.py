"""Fits the model to recorded days: its parameters, and the flows that nothing measured."""
