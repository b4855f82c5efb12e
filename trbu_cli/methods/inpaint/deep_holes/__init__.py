"""Holes too deep for a patch to span: their structure and texture come from further away."""
