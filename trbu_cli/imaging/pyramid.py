"""A frame with holes at halving sizes, as the optical flow reads it."""

from typing import NamedTuple

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.runtime.compiled import float32, kernel

PAD = 12  # zeros around each plane: room for a cell outside it, a spline's taps and a vector
_SMALLEST_SIDE = 12
_LEAST_WEIGHT = 0.02
# Four taps, for the pixels from one before to two after.
_BLUR = np.array([1, 2, 1, 0], np.float32) / 4
_SPLINE = np.array([1, 4, 1, 0], np.float32) / 6
_HALVING = np.array([1, 3, 3, 1], np.float32) / 8


class Level(NamedTuple):
    """The brightness at one size. Each plane is padded."""

    knots: Array  # of a B-spline
    values: Array  # of that spline, at the pixels
    weight: Array  # how reliable each pixel is
    slope_weight: Array  # and the slope there
    sample_weight: Array  # and a sample between it and the pixel below on the right


Pyramid = list[Level]


def pyramid(frame: Array, missing: Booleans) -> Pyramid:
    """Of (channels, rows, columns), the finest level first.

    An interpolating cubic, unlike a B-spline, would shift the finest detail a little, and the
    shifts would add up from frame to frame.
    """
    sums = np.empty((2, *missing.shape), np.float32)
    np.mean(frame, axis=0, out=sums[0])
    np.logical_not(missing, out=sums[1])
    sums[0] *= sums[1]
    levels = [_level(_filtered(sums, _BLUR, 1))]
    while min(sums.shape[1:]) >= 2 * _SMALLEST_SIDE:
        sums = _filtered(sums, _HALVING, 2)
        levels.append(_level(sums.copy()))
    return levels


def unpadded(plane: Array) -> Array:
    return plane[PAD:-PAD, PAD:-PAD]


def _level(sums: Array) -> Level:
    """From the weighted brightness and the known share of each pixel, which it overwrites."""
    _, rows, columns = sums.shape
    level = Level(*np.zeros((5, rows + 2 * PAD, columns + 2 * PAD), np.float32))
    _weigh(sums, level)
    unpadded(level.values)[:] = _filtered(sums[:1], _SPLINE, 1)[0]
    return level


@kernel
def _weigh(sums: Array, level: Level) -> None:
    """All of a level but its values. The first of `sums` becomes the knots."""
    _, rows, columns = sums.shape
    for y in range(rows):
        total, share = sums[0, y], sums[1, y]
        knots, weight = level.knots[PAD + y, PAD:], level.weight[PAD + y, PAD:]
        for x in range(columns):
            knots[x] = total[x] = total[x] / max(share[x], float32(1e-6))
            squared = share[x] * share[x]
            weight[x] = (squared * squared) * (squared * squared)
    for y in range(PAD + 1, PAD + rows - 1):
        above, own, below = (
            level.weight[y - 1, PAD:],
            level.weight[y, PAD:],
            level.weight[y + 1, PAD:],
        )
        slope, sample = level.slope_weight[y, PAD + 1 :], level.sample_weight[y, PAD + 1 :]
        for x in range(columns - 2):
            least = min(min(above[x + 1], below[x + 1]), min(own[x], own[x + 2]))
            slope[x] = least if least >= float32(_LEAST_WEIGHT) else float32(0)
        for x in range(columns - 3 if y < PAD + rows - 2 else 0):
            sample[x] = min(own[x + 1], below[x + 2])


def _filtered(planes: Array, taps: Array, step: int) -> Array:
    """Along rows and columns, at every `step`th pixel. Beyond the edge, the edge is repeated."""
    count, rows, columns = planes.shape
    result = np.empty((count, -(-rows // step), -(-columns // step)), np.float32)
    _filter(planes, taps, step, np.empty((2, columns + 3), np.float32), result)
    return result


@kernel
def _filter(planes: Array, taps: Array, step: int, lines: Array, result: Array) -> None:
    _, rows, columns = planes.shape
    a, b, c, d = taps[0], taps[1], taps[2], taps[3]
    down, both = lines[0], lines[1]
    for k in range(len(planes)):
        for row in range(result.shape[1]):
            y = row * step
            first, second = planes[k, max(y - 1, 0)], planes[k, y]
            third, last = planes[k, min(y + 1, rows - 1)], planes[k, min(y + 2, rows - 1)]
            for x in range(columns):
                down[x + 1] = a * first[x] + b * second[x] + c * third[x] + d * last[x]
            down[0], down[columns + 1], down[columns + 2] = down[1], down[columns], down[columns]
            for x in range(columns):
                both[x] = a * down[x] + b * down[x + 1] + c * down[x + 2] + d * down[x + 3]
            for column in range(result.shape[2]):
                result[k, row, column] = both[column * step]
