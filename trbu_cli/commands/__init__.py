"""Each command, from files to files."""
