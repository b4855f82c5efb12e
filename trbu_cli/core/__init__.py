"""Plain types and errors, which every other package uses."""
