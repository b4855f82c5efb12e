"""Filling an array: cutting it into windows and blocks, solving them, and merging."""
