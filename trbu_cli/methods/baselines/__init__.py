"""The paper's seven baselines, and two later methods. See docs/baselines.md."""
