"""From a request to what every command starts with: the samples, the holes, the ground truth."""
