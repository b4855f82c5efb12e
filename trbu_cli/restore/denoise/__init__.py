"""`--denoise`: replacing known samples by a model of them, before the holes are filled."""
