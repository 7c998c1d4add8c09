"""What the road is like now: the extended Kalman filter, and what it is told of ramps."""
