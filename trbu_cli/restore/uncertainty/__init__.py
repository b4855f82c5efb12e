"""Estimating the error of a fill without ground truth."""
