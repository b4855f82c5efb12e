"""Features that predict the error at an entry: how much is known around it, and the local detail.

Each is a logarithm. The data is on the scale 0..255.
"""

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans
from trbu_cli.tensor.modes import other_axes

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


def in_tensor(values: Array, observed: Booleans, has_value: Booleans, wanted: Booleans) -> Array:
    """A row for each wanted entry of a filled tensor. It ends with a depth for each axis.

    Along an axis without order, the features of neighbours say nothing, and so get no weight.
    """
    at = np.nonzero(wanted)
    centred = (values - values.mean(where=has_value)) * has_value
    centred /= centred.std(where=has_value) or 1
    shares, energies = np.zeros((2, len(at[0])))
    roughness, depths = np.zeros(values.shape), []
    for axis, places in enumerate(at):
        along, out = np.moveaxis(centred, axis, 0), np.moveaxis(roughness, axis, 0)
        valid = np.moveaxis(has_value, axis, 0)
        steps = np.square(along[1:] - along[:-1]) * (valid[1:] & valid[:-1])
        steps /= steps.sum() / values.size or 1
        out[1:] += steps
        out[:-1] += steps
        others = other_axes(values.ndim, axis)
        counts = has_value.sum(others).clip(1)
        shares += np.log(0.01 + observed.sum(others) / counts)[places]
        energies += np.log(0.01 + np.square(centred).sum(others) / counts)[places]
        depths.append(np.log(_depth(observed, axis)[at]))
    known = observed.astype(np.float32)
    columns = [
        shares,
        energies,
        np.log(0.1 + centred[at] ** 2),
        np.log(0.02 + (centred[at] - centred[observed].min()).clip(0)),  # counts scatter with it
        np.log(0.02 + roughness[at]),
        np.log(0.02 + ndimage.uniform_filter(roughness, 5)[at].clip(0)),
        *(np.log(0.02 + ndimage.uniform_filter(known, side)[at].clip(0)) for side in (3, 7)),
        *depths,
    ]
    return np.transpose(columns)


def _depth(observed: Booleans, axis: int) -> Array:
    """a·b / (a + b), for the distances to the nearest known samples on both sides."""
    along, size = np.moveaxis(observed, axis, -1), observed.shape[axis]
    index, closeness = np.arange(size, dtype=np.int32), np.zeros(along.shape, np.float32)
    for side in (np.s_[..., :], np.s_[..., ::-1]):
        last = np.maximum.accumulate(np.where(along[side], index, -size), axis=-1)
        closeness[side] += 1 / (index - last).clip(1, size)
    return np.moveaxis(1 / closeness, -1, axis)


def _blur(planes: Array, side: int) -> Array:
    return np.asarray(ndimage.uniform_filter(planes, (1, side, side, 1)).clip(min=0))
