"""The command line: arguments and the terminal, and no arithmetic."""
