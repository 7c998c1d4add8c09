"""Where segments, detectors, signs and bottlenecks lie, as the arrays that every layer indexes."""
