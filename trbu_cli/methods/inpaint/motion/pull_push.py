"""Pull-push interpolation of scattered values: average down a pyramid, then blend back up."""

import numpy as np

from trbu_cli.core.model import Array
from trbu_cli.runtime.compiled import kernel


def pull_push(values: Array, weights: Array) -> Array:
    """Interpolate (rows, columns, quantities). A value of weight 1 is kept as it is."""
    levels = [np.concatenate([values * weights[..., None], weights[..., None]], axis=2)]
    while max(levels[-1].shape[:2]) > 1:
        rows, columns, depth = levels[-1].shape
        levels.append(np.zeros((-(-rows // 2), -(-columns // 2), depth), np.float32))
        _pull(levels[-2], levels[-1])
    levels[-1] /= max(levels[-1][0, 0, -1], 1e-9)
    for coarse, fine in zip(levels[::-1], levels[-2::-1], strict=False):
        _push(coarse, fine)
    return levels[0][..., :-1]


@kernel
def _pull(fine: Array, coarse: Array) -> None:
    for y in range(fine.shape[0]):
        for x in range(fine.shape[1]):
            if fine[y, x, -1] > 0:
                for k in range(fine.shape[2]):
                    coarse[y // 2, x // 2, k] += fine[y, x, k] / 2


@kernel
def _push(coarse: Array, fine: Array) -> None:
    for y in range(fine.shape[0]):
        near_y, far_y = y // 2, min(max(y // 2 + 2 * (y % 2) - 1, 0), coarse.shape[0] - 1)
        for x in range(fine.shape[1]):
            near_x, far_x = x // 2, min(max(x // 2 + 2 * (x % 2) - 1, 0), coarse.shape[1] - 1)
            own, rest = 1 / max(fine[y, x, -1], 1), max(1 - fine[y, x, -1], 0) / 16
            for k in range(fine.shape[2] - 1):
                above = 9 * coarse[near_y, near_x, k] + coarse[far_y, far_x, k]
                above += 3 * (coarse[near_y, far_x, k] + coarse[far_y, near_x, k])
                fine[y, x, k] = own * fine[y, x, k] + rest * above
