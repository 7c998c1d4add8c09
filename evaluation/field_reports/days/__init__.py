"""From detector readings to whole days that can be compared."""
