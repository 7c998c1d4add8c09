"""The road and its physics: network files, readings, the METANET model and its criteria."""
