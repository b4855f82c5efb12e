"""Comparing methods, and rerunning the paper. See docs/bench.md."""
