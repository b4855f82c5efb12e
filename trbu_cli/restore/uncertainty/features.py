"""Features that predict the error at an entry: how much is known around it, and the local detail.

Each is a logarithm. The data is on the scale 0..255.
"""

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans

REACH = 16  # pixels; a feature depends on nothing further off


def in_picture(values: Array, missing: Booleans, at: tuple[Array, ...]) -> Array:
    """A row for each entry `at` of (frames, rows, columns, channels). `missing` broadcasts."""
    known = (~missing).astype(np.float32)
    share = (known @ np.full(known.shape[3], 1 / known.shape[3], np.float32))[..., None]
    padded = np.pad(np.moveaxis(values, 3, 0).copy(), [(0, 0), (0, 0), (1, 1), (1, 1)], "edge")
    centre, up, down = padded[..., 1:-1, 1:-1], padded[..., :-2, 1:-1], padded[..., 2:, 1:-1]
    left, right = padded[..., 1:-1, :-2], padded[..., 1:-1, 2:]
    slope = np.square(up - down) + np.square(left - right)
    curvature = np.square(up + down + left + right - 4 * centre)
    slopes, curvatures = (energy.mean(axis=0)[..., None] for energy in (slope, curvature))
    planes = [
        _blur(known, 3) + 0.05,
        _blur(share, 5) + 0.02,
        _blur(share, 13) + 0.02,
        share + 0.2,
        np.moveaxis(slope, 0, 3) + 4,
        _blur(slopes, 3) + 1,
        _blur(slopes, 9) + 1,
        _blur(slopes, 21) + 1,
        _blur(curvatures, 5) + 1,
        _blur(curvatures * share, 29) / (_blur(share, 29) + 0.01) + 1,
    ]
    pixels = np.ravel_multi_index(at[:3], values.shape[:3])
    entries = pixels * values.shape[3] + at[3]
    features = np.log([plane.take(entries if plane.shape[3] > 1 else pixels) for plane in planes])
    # Deep in a hole the fill's own detail says less, and that of its surroundings more.
    depth = (-features[1] / 4).clip(0, 1) ** 2
    return np.vstack([features, depth * features[[5, 6, 7, 9]]]).T


def in_tensor(values: Array, missing: Booleans, wanted: Booleans) -> Array:
    """The same for a plain tensor, where neighbours may mean nothing but slices do."""
    missing, at = np.broadcast_to(missing, values.shape), np.nonzero(wanted)
    energy = np.square(values - values.mean())
    energy /= energy.mean() or 1
    shares, energies = np.zeros((2, len(at[0])))
    for axis, places in enumerate(at):
        others = tuple(other for other in range(values.ndim) if other != axis)
        shares += np.log(1.01 - missing.mean(axis=others))[places]
        energies += np.log(0.01 + energy.mean(axis=others))[places]
    return np.transpose([shares, energies, np.log(0.1 + energy[at])])


def _blur(planes: Array, side: int) -> Array:
    return np.asarray(ndimage.uniform_filter(planes, (1, side, side, 1)).clip(min=0))
