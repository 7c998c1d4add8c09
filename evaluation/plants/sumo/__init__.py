"""SUMO in the loop: as a plant that is built from a scenario, or as a user's own model."""
