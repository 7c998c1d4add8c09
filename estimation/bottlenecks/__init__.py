"""Each bottleneck's capacity and discharge, and whether it has broken down."""
