"""Pictures and clips: reject the outliers, and solve `methods.inpaint.denoise` for the rest."""

from collections.abc import Callable
from itertools import product

import numpy as np

from trbu_cli.core.mask import Mask, unbroadcast
from trbu_cli.core.model import Array, Booleans
from trbu_cli.core.scale import Scale
from trbu_cli.methods.inpaint.noise import find_outliers, noise_sigma
from trbu_cli.restore.fill.ranges import observed_in

_TILE, _MARGIN = 256, 16


def denoise_frames(
    data: Array, mask: Mask, scale: Scale, solve: Callable[[Mask], object]
) -> tuple[Mask, list[tuple[int, int]]]:
    """Correct the known targets of (frames, rows, columns, channels) in place.

    `solve` runs the denoiser on `data`. Returns the holes that are left, outliers included, and
    for each frame how many samples were changed and how many were rejected.
    """
    full = mask.broadcast_to(data.shape)
    rejected = np.zeros((*data.shape[:3], unbroadcast(full.missing).shape[3]), bool)
    frames, rows, columns, _ = data.shape
    for t, y, x in product(range(frames), range(0, rows, _TILE), range(0, columns, _TILE)):
        top, left = min(y, _MARGIN), min(x, _MARGIN)
        window = t, slice(y - top, y + _TILE + _MARGIN), slice(x - left, x + _TILE + _MARGIN)
        found = _outliers(data[window], full[window], scale)[top:, left:][:_TILE, :_TILE]
        # Where pixels are missing whole, so is one with an outlier: the fill is faster that way.
        tile = rejected[t, y : y + _TILE, x : x + _TILE]
        tile[...] = found if tile.shape == found.shape else found.any(axis=2, keepdims=True)
    missing, before = mask.missing | rejected, data.copy()
    corrected = mask.target & ~missing
    if corrected.any():
        solve(Mask(missing, corrected, mask.weight))
    counts = [
        (np.count_nonzero((new != old) & where), np.count_nonzero(np.broadcast_to(out, new.shape)))
        for new, old, where, out in zip(data, before, corrected, rejected, strict=True)
    ]
    return Mask(missing, mask.target, mask.weight).without_corrections(), [
        (int(a), int(b)) for a, b in counts
    ]


def _outliers(frame: Array, mask: Mask, scale: Scale) -> Booleans:
    observed = observed_in(frame, mask.missing)
    if not (observed & mask.target).any():
        return np.zeros(frame.shape, bool)
    planes = np.moveaxis(scale.to_working(frame, observed), 2, 0)[:, None, None]
    missing = np.moveaxis(~observed, 2, 0)[:, None, None]
    found = [find_outliers(*pair, noise_sigma(*pair)) for pair in zip(planes, missing, strict=True)]
    return np.asarray(np.moveaxis(np.array(found)[:, 0, 0], 0, 2) & mask.target)
