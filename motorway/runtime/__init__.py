"""What has nothing to do with traffic: compiling, processes, and stored state."""
