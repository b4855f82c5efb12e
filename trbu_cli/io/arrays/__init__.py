"""Array formats."""
