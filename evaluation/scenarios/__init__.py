"""A road and a day to simulate on it, from their files."""
