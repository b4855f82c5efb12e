"""Following a marked object through a shot."""
