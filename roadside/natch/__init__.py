"""Natch, the line protocol of Minnesota's ramp meter controllers, over TCP."""
