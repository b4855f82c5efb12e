"""Arrays in, arrays out: building masks, filling, estimating the error and scoring."""
