"""Strategies that meter each ramp by the traffic around it."""
