"""The default method for pictures and clips."""
