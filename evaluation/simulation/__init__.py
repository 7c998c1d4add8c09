"""One run of a scenario on a plant, with the control loop or without it."""
