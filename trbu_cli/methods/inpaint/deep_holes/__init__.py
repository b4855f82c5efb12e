"""Holes wider than a patch: their structure and texture are taken from further away."""
