"""The network file and its sections: reading them, with errors that name the line, and writing."""
