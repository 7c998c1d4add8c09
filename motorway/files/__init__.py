"""What people write: the network file and its sections, read with errors that name the line."""
