"""Bytes to arrays and back, keeping all else that a file holds."""
