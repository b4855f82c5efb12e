"""Optical flow, and its uses: `propagate` fills holes, and `interpolate` missing frames."""
