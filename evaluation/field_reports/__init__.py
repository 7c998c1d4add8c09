"""What recorded days show: the measures that agencies use, and trials between strategies."""
