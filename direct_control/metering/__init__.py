"""One ramp meter: its phases, its queue override, and the timing of its signal."""
