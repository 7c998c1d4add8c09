"""The commands, a file for each group. Each imports its work late, so that --help is quick."""
