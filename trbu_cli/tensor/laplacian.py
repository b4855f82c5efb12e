"""The Laplacian of an N-D grid, evaluated only around its holes."""

import math

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.runtime.compiled import float32, kernel


class Laplacian:
    """L at the holes and their neighbours (`points`, as flat indices), with reflecting edges."""

    def __init__(self, holes: Booleans) -> None:
        axes = [axis for axis, size in enumerate(holes.shape) if size > 1]
        near = holes.copy()
        for axis in axes:
            target, source = np.moveaxis(near, axis, 0), np.moveaxis(holes, axis, 0)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
        index: type[np.unsignedinteger] = np.uint32 if holes.size < 2**32 else np.uint64
        points = np.flatnonzero(near).astype(index)
        # For each point, the grid indices of itself and of its two neighbours on each axis.
        in_grid = np.empty((1 + 2 * len(axes), len(points)), index)
        in_grid[0] = points
        for row, axis in enumerate(axes):
            stride, size = math.prod(holes.shape[axis + 1 :]), holes.shape[axis]
            place = points // stride % size
            in_grid[2 * row + 1] = np.where(place > 0, points - stride, points)
            in_grid[2 * row + 2] = np.where(place < size - 1, points + stride, points)
        numbers = np.full(holes.size, len(points), index)
        numbers[points] = np.arange(len(points))
        # `_in_points` indexes the points instead; one past the last stands for any other sample.
        self.points, self._in_grid, self._in_points = points, in_grid, numbers[in_grid]

    def of_grid(self, planes: Array, out: Array) -> None:
        """out = L·planes at the points. Each row of `planes` is a whole grid."""
        _apply(planes, self._in_grid, float32(0), out)

    def of_points(self, values: Array, out: Array, shift: float = 0) -> None:
        """out = (L + shift)·values. Rows hold the points, and a zero for all the rest."""
        _apply(values, self._in_points, float32(shift), out)


@kernel
def _apply(source: Array, table: Array, shift: float, out: Array) -> None:
    axes = len(table) // 2
    diagonal = shift + float32(2 * axes)
    for channel in range(len(source)):
        values, result, centre = source[channel], out[channel], table[0]
        if axes == 2:  # a picture, in one pass
            up, down, left, right = table[1], table[2], table[3], table[4]
            for i in range(table.shape[1]):
                around = values[up[i]] + values[down[i]]
                around += values[left[i]] + values[right[i]]
                result[i] = diagonal * values[centre[i]] - around
            continue
        for i in range(table.shape[1]):
            result[i] = diagonal * values[centre[i]]
        for axis in range(axes):
            before, after = table[2 * axis + 1], table[2 * axis + 2]
            for i in range(table.shape[1]):
                result[i] -= values[before[i]] + values[after[i]]
