"""How rough a picture is at the scale of a pixel, from the variogram of its observed pixels."""

import numpy as np

from trbu_cli.core.model import Array, Booleans

_FAR = 3  # pixels


def roughness(planes: Array, observed: Booleans) -> float:
    """γ(1) / γ(3) of (channels, rows, columns): 1/9 for a slope, and 1 for white noise."""
    far = _variogram(planes, observed, _FAR)
    return _variogram(planes, observed, 1) / far if far else 0


def _variogram(planes: Array, observed: Booleans, lag: int) -> float:
    """The mean squared difference of observed pixels this far apart, in a row or a column."""
    differences = []
    for values, known in (planes, observed), (planes.swapaxes(1, 2), observed.T):
        pairs = known[lag:] & known[:-lag]
        differences.append(values[:, lag:][:, pairs] - values[:, :-lag][:, pairs])
    squares = np.square(np.hstack(differences))
    return float(squares.mean()) if squares.size else 0
