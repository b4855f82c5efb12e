"""Periodic differences along some axes, and the linear system that they give in an ADMM."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from trbu_cli.core.model import Array


class Differences:
    """D_a for each of `axes`: an entry's successor minus the entry, wrapping around at the end."""

    def __init__(self, like: Array, axes: Sequence[int]) -> None:
        self.axes = list(axes)
        self._spectrum = np.ones((1,) * like.ndim, like.dtype)  # of I + Σ DᵀD
        for axis in axes:
            frequencies = (fft.rfftfreq if axis == axes[-1] else fft.fftfreq)(like.shape[axis])
            along = [-1 if other == axis else 1 for other in range(like.ndim)]
            gain = 4 * np.sin(np.pi * frequencies).reshape(along) ** 2
            self._spectrum = self._spectrum + gain.astype(like.dtype)

    def of(self, x: Array) -> Array:
        """Every D_a·x, along a new first axis."""
        return np.stack([np.roll(x, -1, axis) - x for axis in self.axes])

    def solve(self, near: Array, differences: Array) -> Array:
        """The x that minimises ‖x − near‖² + Σ_a ‖D_a·x − differences[a]‖². Overwrites `near`."""
        for axis, target in zip(self.axes, differences, strict=True):
            near += np.roll(target, 1, axis)
            near -= target
        spectrum = fft.rfftn(near, axes=self.axes)
        spectrum *= 1 / self._spectrum
        return np.asarray(fft.irfftn(spectrum, [near.shape[a] for a in self.axes], self.axes))
