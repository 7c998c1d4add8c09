"""Which readings can be trusted: checks of values, loops and neighbours, and the verdicts."""
