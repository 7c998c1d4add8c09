"""Where things are: segments, detectors and signs, as the arrays that every layer indexes."""
