"""What the commands do, from a user's files to the results."""
