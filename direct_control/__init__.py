"""Layer 3: a rate for each ramp, from the plan and from what the detectors show now."""
