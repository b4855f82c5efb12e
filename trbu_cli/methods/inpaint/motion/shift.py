"""The shift between two pictures with holes, by masked normalised cross-correlation.

All shifts are tried at once, so a fast pan is found as surely as a slow one.
"""

import numpy as np
from scipy import fft

from trbu_cli.core.model import Array

_MIN_OVERLAP = 0.25  # of the largest overlap
_MIN_VARIANCE = 1.0  # on the scale 0..255: flat pictures correlate with nothing
_MIN_MISMATCH = 0.02  # of 1 − correlation: among near-perfect matches, the overlap decides


def best_shift(first: Array, first_weight: Array, second: Array, second_weight: Array) -> Array:
    """How far `first` moves, in whole pixels down and across, up to half of each side."""
    shape = [fft.next_fast_len(side + side // 2, real=True) for side in first.shape]
    one = fft.rfft2(_powers(first, first_weight), shape).conj()
    other = fft.rfft2(_powers(second, second_weight), shape)
    down, across = (np.r_[: side // 2 + 1, -(side // 2) : 0] for side in first.shape)
    sums = fft.irfft2(one[[0, 1, 0, 2, 0, 1]] * other[[0, 0, 1, 0, 2, 1]], shape)
    sums = sums[:, down[:, None], across]
    overlap = sums[0].clip(1e-3)
    mean, other_mean, square, other_square, product = sums[1:] / overlap
    variances = np.clip([square - mean**2, other_square - other_mean**2], _MIN_VARIANCE, None)
    correlation = (product - mean * other_mean) / np.sqrt(variances[0] * variances[1])
    # A small overlap matches more easily by chance.
    cost = ((1 - correlation).clip(0) + _MIN_MISMATCH) / overlap
    cost[overlap < _MIN_OVERLAP * overlap.max()] = np.inf
    row, column = np.unravel_index(cost.argmin(), cost.shape)
    return np.array([down[row], across[column]], np.float32)


def _powers(picture: Array, weight: Array) -> Array:
    centred = picture - (picture * weight).sum() / max(weight.sum(), 1e-6)
    return np.stack([weight, weight * centred, weight * centred**2])
