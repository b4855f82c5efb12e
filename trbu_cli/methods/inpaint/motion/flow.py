"""Optical flow between two frames with holes: one vector w for each small cell, coarse to fine.

    minimise Σ_observed pixels ψ(second(x + w) − first(x) − offset) + α·Σ_neighbours ψ(w − w')

where ψ(e) = √(e² + ε²). A cell in a hole has no data term, so it moves as its surroundings do.
The descent reaches only a few pixels of the coarsest level, so it starts from the likeliest
shift of the whole picture. Parts that move otherwise take the next likeliest where those fit.

Bruhn, Weickert and Schnörr, "Lucas/Kanade Meets Horn/Schunck: Combining Local and Global Optic
Flow Methods", International Journal of Computer Vision 61, 2005.
"""

import math

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans
from trbu_cli.methods.inpaint.motion.pull_push import pull_push
from trbu_cli.methods.inpaint.motion.sampling import motion_at, spline_at
from trbu_cli.methods.inpaint.motion.shift import likely_shifts
from trbu_cli.runtime.compiled import kernel

_SMALLEST_SIDE = 12
_SEARCHED_PIXELS = 10_000  # the most, in the level where every shift is tried
_CLEARLY_BETTER, _ERROR_NOISE = 0.8, 0.3  # a ratio of mean errors, and a difference
_LARGEST_ERROR = 20.0  # beyond which a pixel simply does not match
_COARSE_CELL = 4
_DATA_EPSILON = 2.0  # ε for differences in brightness, on the scale 0..255
_SMOOTHNESS = 8.0
_FLOW_EPSILON = 0.05  # ε for differences in motion between cells, in pixels
_SWEEPS = 24
_OVER_RELAXATION = 1.8
# Slower drift is noise. Left in, it would blur what is propagated through a long, still shot.
_STILL, _STILL_CELL = 0.02, 0.1


# For each level: a B-spline's knots, its values at the pixels, and each pixel's reliability.
Pyramid = list[tuple[Array, Array, Array]]
# The first picture's values and reliability, then the second's knots and reliability.
_Pair = tuple[Array, Array, Array, Array]


def pyramid(frame: Array, missing: Booleans) -> Pyramid:
    """The brightness of (channels, rows, columns) at halving sizes.

    An interpolating cubic, unlike a B-spline, would shift the finest detail a little, and the
    shifts would add up from frame to frame.
    """
    known = (~missing).astype(np.float32)
    sums = np.stack([frame.mean(axis=0) * known, known])
    stages = [_blur(sums, 1 / 4)]
    while min(sums.shape[1:]) >= 2 * _SMALLEST_SIDE:
        sums = _halve(_halve(sums).swapaxes(1, 2)).swapaxes(1, 2)
        stages.append(sums)
    levels = []
    for total, share in map(np.ascontiguousarray, stages):
        knots = total / np.maximum(share, 1e-6)
        spline = np.ascontiguousarray(_blur(knots[None], 1 / 6)[0])
        levels.append((knots, spline, np.square(np.square(share * share))))
    return levels


def flow(first: Pyramid, second: Pyramid, cell: int, warps: int) -> Array:
    """How far the centre of each cell of `first` moves, as (rows, columns, down and across)."""
    searched = sum(knots.size > _SEARCHED_PIXELS for knots, _, _ in first[:-1])
    shifts = likely_shifts(*first[searched][1:], *second[searched][1:])
    field, spacing = np.zeros((1, 1, 2), np.float32), 1
    field += shifts[:1].sum(axis=0) / 2 ** (len(first) - searched)
    for level in reversed(range(len(first))):
        pair = (*first[level][1:], *second[level][::2])
        size = _COARSE_CELL if level else cell
        rows, columns = (-(-side // size) for side in pair[0].shape)
        coarse, field = field, np.empty((rows, columns, 2), np.float32)
        _upsample(coarse, spacing, field, size)
        if level == searched:
            _adopt_shifts(pair, field, size, shifts)
        sums, couplings = np.empty((rows, columns, 5), np.float32), np.empty_like(field)
        offset = 0.0
        for _ in range(warps + min(level, 3)):
            offset = _normal_equations(*pair, field, size, offset, sums)
            _relax(field, sums, couplings, _SMOOTHNESS * size)
        spacing = size
    if np.abs(np.median(field, axis=(0, 1))).max() < _STILL:
        field[np.abs(field).max(axis=2) < _STILL_CELL] = 0
    return field


def _adopt_shifts(pair: _Pair, field: Array, cell: int, shifts: Array) -> None:
    """Replace the motion of the cells around which one of the shifts fits clearly better."""
    errors = np.zeros((len(shifts) + 1, *field.shape[:2], 2), np.float32)
    for candidate, sums in zip([field, *shifts[:, None, None]], errors, strict=True):
        _cell_errors(*pair, candidate, cell, sums)
    # A hole takes the errors of its surroundings.
    means = [
        pull_push(sums[..., :1] / sums[..., 1:].clip(1e-3), sums[..., 1].clip(0) / cell**2)[..., 0]
        for sums in ndimage.uniform_filter(errors, (1, 3, 3, 1))
    ]
    best = np.argmin([_CLEARLY_BETTER * means[0] - _ERROR_NOISE, *means[1:]], axis=0)
    field[best > 0] = shifts[best[best > 0] - 1]


def _blur(planes: Array, side: float) -> Array:
    for _ in "yx":
        padded = np.concatenate([planes[:, :1], planes, planes[:, -1:]], axis=1)
        planes = ((1 - 2 * side) * planes + side * (padded[:, :-2] + padded[:, 2:])).swapaxes(1, 2)
    return planes


def _halve(planes: Array) -> Array:
    ends = [planes[:, -1:]] * (1 + planes.shape[1] % 2)
    padded = np.concatenate([planes[:, :1], planes, *ends], axis=1)
    inner, outer = padded[:, 1:-2:2] + padded[:, 2:-1:2], padded[:, :-3:2] + padded[:, 3::2]
    return np.asarray(0.375 * inner + 0.125 * outer)


@kernel
def _upsample(coarse: Array, coarse_cell: int, fine: Array, cell: int) -> None:
    for row in range(fine.shape[0]):
        for column in range(fine.shape[1]):
            y, x = (row + 0.5) * cell / 2 - 0.5, (column + 0.5) * cell / 2 - 0.5
            down, across = motion_at(coarse, coarse_cell, y, x)
            fine[row, column, 0], fine[row, column, 1] = 2 * down, 2 * across


@kernel
def _cell_errors(
    first: Array,
    first_weight: Array,
    second: Array,
    second_weight: Array,
    field: Array,
    cell: int,
    sums: Array,
) -> None:
    """Add each cell's weighted absolute errors, and their weights, to `sums`."""
    rows, columns = first.shape
    for y in range(rows):
        for x in range(columns):
            down, across = motion_at(field, cell, float(y), float(x))
            to_y, to_x = y + down, x + across
            if 0 <= to_y <= rows - 1 and 0 <= to_x <= columns - 1:
                weight = first_weight[y, x] * second_weight[int(to_y + 0.5), int(to_x + 0.5)]
                error = abs(spline_at(second, to_y, to_x) - first[y, x])
                sums[y // cell, x // cell, 0] += weight * min(error, _LARGEST_ERROR)
                sums[y // cell, x // cell, 1] += weight


@kernel
def _normal_equations(
    first: Array,
    first_weight: Array,
    second: Array,
    second_weight: Array,
    field: Array,
    cell: int,
    offset: float,
    sums: Array,
) -> float:
    """Each cell's normal equations. Returns a better `offset`, the change in brightness."""
    rows, columns = first.shape
    total_error, total_weight = 0.0, 1e-9
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            yy = yx = xx = ye = xe = 0.0
            for y in range(max(row * cell, 1), min((row + 1) * cell, rows - 1)):
                for x in range(max(column * cell, 1), min((column + 1) * cell, columns - 1)):
                    weight = min(first_weight[y - 1, x], first_weight[y + 1, x])
                    weight = min(weight, first_weight[y, x - 1], first_weight[y, x + 1])
                    if weight < 0.02:
                        continue
                    down, across = motion_at(field, cell, float(y), float(x))
                    to_y, to_x = y + down, x + across
                    if not (1 <= to_y <= rows - 2 and 1 <= to_x <= columns - 2):
                        continue
                    top, left = int(to_y), int(to_x)
                    weight *= min(second_weight[top, left], second_weight[top + 1, left + 1])
                    error = spline_at(second, to_y, to_x) - first[y, x] - offset
                    weight /= math.sqrt(error * error + _DATA_EPSILON**2)
                    slope_y = (first[y + 1, x] - first[y - 1, x]) / 2
                    slope_x = (first[y, x + 1] - first[y, x - 1]) / 2
                    yy += weight * slope_y * slope_y
                    yx += weight * slope_y * slope_x
                    xx += weight * slope_x * slope_x
                    ye += weight * slope_y * error
                    xe += weight * slope_x * error
                    total_error += weight * error
                    total_weight += weight
            down, across = field[row, column, 0], field[row, column, 1]
            sums[row, column, 0], sums[row, column, 1], sums[row, column, 2] = yy, yx, xx
            sums[row, column, 3] = yy * down + yx * across - ye
            sums[row, column, 4] = yx * down + xx * across - xe
    return offset + total_error / total_weight


@kernel
def _relax(field: Array, sums: Array, couplings: Array, smoothness: float) -> None:
    """Successive over-relaxation. `couplings` is a buffer for the weights to the next cells."""
    rows, columns, _ = field.shape
    for sweep in range(_SWEEPS):
        if sweep % 8 == 0:
            _update_couplings(field, couplings, smoothness)
        for row in range(rows):
            for column in range(columns):
                above, before = max(row - 1, 0), max(column - 1, 0)
                below, after = min(row + 1, rows - 1), min(column + 1, columns - 1)
                a = couplings[above, column, 0] if row else 0.0
                b = couplings[row, before, 1] if column else 0.0
                c, d = couplings[row, column, 0], couplings[row, column, 1]
                pull_y = a * field[above, column, 0] + c * field[below, column, 0]
                pull_y += b * field[row, before, 0] + d * field[row, after, 0]
                pull_x = a * field[above, column, 1] + c * field[below, column, 1]
                pull_x += b * field[row, before, 1] + d * field[row, after, 1]
                pull_y, pull_x = pull_y + sums[row, column, 3], pull_x + sums[row, column, 4]
                total = a + b + c + d + 1e-2
                yy, yx = sums[row, column, 0] + total, sums[row, column, 1]
                xx = sums[row, column, 2] + total
                inverse = 1 / (yy * xx - yx * yx)
                down = (xx * pull_y - yx * pull_x) * inverse - field[row, column, 0]
                across = (yy * pull_x - yx * pull_y) * inverse - field[row, column, 1]
                field[row, column, 0] += _OVER_RELAXATION * down
                field[row, column, 1] += _OVER_RELAXATION * across


@kernel
def _update_couplings(field: Array, couplings: Array, smoothness: float) -> None:
    rows, columns, _ = field.shape
    for row in range(rows):
        for column in range(columns):
            for axis in range(2):
                y, x = row + 1 - axis, column + axis
                couplings[row, column, axis] = 0
                if y < rows and x < columns:
                    down = field[y, x, 0] - field[row, column, 0]
                    across = field[y, x, 1] - field[row, column, 1]
                    length = math.sqrt(down * down + across * across + _FLOW_EPSILON**2)
                    couplings[row, column, axis] = smoothness / length
