"""What comes next: the demands that plans use, and the readings that replays report."""
