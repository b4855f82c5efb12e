"""Tensor algebra: mathematics alone, with no notion of files or methods."""
