"""Layer 2: AMOC, the optimal metering of the whole network over a rolling horizon."""
