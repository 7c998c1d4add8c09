"""The service's clients on the side of the road: its HTTP client, and the field driver."""
