"""Patch groups on an image pyramid: at a coarse level, a deep hole is small enough for them."""

import math
from collections import deque

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array
from trbu_cli.methods.inpaint.deep_holes.depth import DeepHoles
from trbu_cli.methods.inpaint.patch_groups.rounds import refine
from trbu_cli.methods.inpaint.patch_groups.settings import GroupSettings
from trbu_cli.runtime.threads import ThreadPool

_MIN_DEPTH = 3.6  # of the deepest hole, in the coarsest level's pixels
_REACHED_DEPTH = 9  # at each level, what lies deeper is left as the level above made it


def refine_coarse_to_fine(
    values: Array, holes: DeepHoles, settings: GroupSettings, pool: ThreadPool
) -> None:
    """Correct the coarse content of the deep holes of (channels, rows, columns), in place."""
    for level in range(int(math.log2(holes.depth.max() / _MIN_DEPTH)), 0, -1):
        factor = 2**level
        missing = cell_means(holes.inside, factor) > 0.3
        missing &= cell_means(holes.depth, factor) <= _REACHED_DEPTH * factor
        before = cell_means(values, factor)[:, None]
        after = before.copy()
        deque(refine(after, missing[None, None], np.eye(len(values)), settings, pool), maxlen=0)
        places = (np.array(np.nonzero(holes.inside)) + 0.5) / factor - 0.5
        for plane, change in zip(values, (after - before)[:, 0], strict=True):
            plane[holes.inside] += ndimage.map_coordinates(change, places, order=1, mode="nearest")


def cell_means(planes: Array, side: int) -> Array:
    """Means over squares of the last two axes; those at the far edges may be smaller."""
    for _ in "yx":
        sums = planes[..., ::side, :].astype(np.float32)
        counts = np.ones((sums.shape[-2], 1), np.float32)
        for offset in range(1, side):
            rows = planes[..., offset::side, :]
            sums[..., : rows.shape[-2], :] += rows
            counts[: rows.shape[-2]] += 1
        planes = (sums / counts).swapaxes(-2, -1)
    return np.ascontiguousarray(planes)
