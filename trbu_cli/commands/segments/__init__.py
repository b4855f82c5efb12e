"""Filling a long clip in segments, side by side, such that a stopped run can go on."""
