"""Support that is not about traffic: compiling to C, worker processes, and stored state."""
