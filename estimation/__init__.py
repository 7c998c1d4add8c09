"""Layer 1: from detector readings to an estimate of the road and a forecast of its demands."""
