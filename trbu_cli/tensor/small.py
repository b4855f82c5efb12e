"""Linear algebra for thousands of small float32 matrices, where a BLAS call costs too much.

Work goes in tiles of 4 rows by two vectors. Matrices are the top left corners of larger buffers,
whose spare rows and columns may be overwritten: see `buffer`.
"""

import math

import numpy as np

from trbu_cli.core.model import Array
from trbu_cli.runtime.compiled import float32, int64, kernel
from trbu_cli.runtime.compiled.lanes import (
    LANES,
    LINE,
    aligned,
    load,
    load_splat,
    splat,
    store,
    total,
)

_TILE_ROWS = 4
_TILE_COLUMNS = 2 * LANES


def buffer(rows: int, columns: int) -> Array:
    """Zeros with room for a matrix of this size and for the tiles that extend past its edges."""
    # An odd number of cache lines to a row keeps a column from mapping to one cache set.
    lines = -(-(columns + _TILE_COLUMNS) // LINE) | 1
    shape = (rows + 2 * _TILE_ROWS, lines * LINE)
    return aligned(math.prod(shape), np.dtype(np.float32)).reshape(shape)


@kernel
def whole_tiles(size: int) -> int:
    """`size` rounded up to a whole number of tile rows."""
    return (size + _TILE_ROWS - 1) // _TILE_ROWS * _TILE_ROWS


@kernel
def _add_tile(
    source: Array, first: int, last: int, left: int, right: int, out: Array, at: int, scale: float
) -> None:
    """The tile at `at` += scale·Σ_k source[k, left + i]·source[k, right + j], first ≤ k < last."""
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
    for k in range(first, last):
        row = k * source.shape[1]
        low, high = load(source, row + right), load(source, row + right + LANES)
        factor = load_splat(source, row + left)
        a0, a1 = a0 + factor * low, a1 + factor * high
        factor = load_splat(source, row + left + 1)
        b0, b1 = b0 + factor * low, b1 + factor * high
        factor = load_splat(source, row + left + 2)
        c0, c1 = c0 + factor * low, c1 + factor * high
        factor = load_splat(source, row + left + 3)
        d0, d1 = d0 + factor * low, d1 + factor * high
    factor = splat(scale)
    for low, high in ((a0, a1), (b0, b1), (c0, c1), (d0, d1)):
        store(out, at, load(out, at) + factor * low)
        store(out, at + LANES, load(out, at + LANES) + factor * high)
        at += out.shape[1]


@kernel
def add_gram(rows: Array, count: int, size: int, scale: float, out: Array) -> None:
    """The upper triangle of out += scale·AᵀA, where A is the first `count` rows, `size` long."""
    for i in range(0, size, _TILE_ROWS):
        for j in range(i - i % LANES, size, _TILE_COLUMNS):
            _add_tile(rows, int64(0), count, i, j, out, i * out.shape[1] + j, scale)


@kernel
def mirror(matrix: Array, size: int) -> None:
    """Copy the upper triangle to the lower."""
    for top in range(np.uint64(0), np.uint64(size), np.uint64(_TILE_ROWS)):
        one, two, three = top + np.uint64(1), top + np.uint64(2), top + np.uint64(3)
        for j in range(one, np.uint64(size)):
            matrix[j, top] = matrix[top, j]
            if j > three:
                matrix[j, one], matrix[j, two] = matrix[one, j], matrix[two, j]
                matrix[j, three] = matrix[three, j]
        matrix[two, one], matrix[three, one] = matrix[one, two], matrix[one, three]
        matrix[three, two] = matrix[two, three]


@kernel
def eliminate(system: Array, size: int, width: int, widening: int) -> None:
    """Turn [S | B] into [U | U⁻ᵀB], where S = UᵀU is read from its upper triangle.

    `size` is a whole number of tiles. Row i is `width + widening·i` long, and zero beyond. Below
    its diagonal U holds undefined values.
    """
    stride = system.shape[1]
    one = float32(1)
    for i in range(0, size, _TILE_ROWS):
        start, stop = i - i % LANES, width + widening * (i + _TILE_ROWS)
        least = float32(1e-7) * system[i, i]  # keeps a pivot positive despite rounding
        if i:
            for j in range(start, stop, _TILE_COLUMNS):
                _add_tile(system, int64(0), i, i, j, system, i * stride + j, -one)
        r0 = one / np.sqrt(max(system[i, i], least))
        u01, u02, u03 = system[i, i + 1] * r0, system[i, i + 2] * r0, system[i, i + 3] * r0
        r1 = one / np.sqrt(max(system[i + 1, i + 1] - u01 * u01, least))
        u12, u13 = (system[i + 1, i + 2] - u01 * u02) * r1, (system[i + 1, i + 3] - u01 * u03) * r1
        r2 = one / np.sqrt(max(system[i + 2, i + 2] - u02 * u02 - u12 * u12, least))
        u23 = (system[i + 2, i + 3] - u02 * u03 - u12 * u13) * r2
        r3 = one / np.sqrt(max(system[i + 3, i + 3] - u03 * u03 - u13 * u13 - u23 * u23, least))
        for at in range(i * stride + start, i * stride + stop, LANES):
            a = load(system, at) * splat(r0)
            b = (load(system, at + stride) - splat(u01) * a) * splat(r1)
            c = (load(system, at + 2 * stride) - splat(u02) * a - splat(u12) * b) * splat(r2)
            d = load(system, at + 3 * stride) - splat(u03) * a - splat(u13) * b - splat(u23) * c
            store(system, at, a)
            store(system, at + stride, b)
            store(system, at + 2 * stride, c)
            store(system, at + 3 * stride, d * splat(r3))
        system[i, i], system[i + 1, i + 1] = one / r0, one / r1
        system[i + 2, i + 2], system[i + 3, i + 3] = one / r2, one / r3


@kernel
def back_substitute(system: Array, size: int, column: int, solution: Array) -> None:
    """After `eliminate`, write S⁻¹b for the right-hand side b in `column`."""
    stride = system.shape[1]
    for j in range(0, size + LANES, LANES):
        store(solution, j, splat(0))
    for i in range(size - _TILE_ROWS, -1, -_TILE_ROWS):
        a = b = c = d = splat(0)
        for j in range(i + _TILE_ROWS, size, LANES):
            known, at = load(solution, j), i * stride + j
            a, b = a + known * load(system, at), b + known * load(system, at + stride)
            c = c + known * load(system, at + 2 * stride)
            d = d + known * load(system, at + 3 * stride)
        z0, z1 = system[i, column], system[i + 1, column]
        z2, z3 = system[i + 2, column], system[i + 3, column]
        x3 = (z3 - total(d)) / system[i + 3, i + 3]
        x2 = (z2 - total(c) - system[i + 2, i + 3] * x3) / system[i + 2, i + 2]
        x1 = z1 - total(b) - system[i + 1, i + 3] * x3 - system[i + 1, i + 2] * x2
        x1 /= system[i + 1, i + 1]
        x0 = z0 - total(a) - system[i, i + 3] * x3 - system[i, i + 2] * x2 - system[i, i + 1] * x1
        solution[i], solution[i + 1] = x0 / system[i, i], x1
        solution[i + 2], solution[i + 3] = x2, x3


@kernel
def invert(matrix: Array, size: int, system: Array, out: Array) -> None:
    """out = matrix⁻¹, for a positive definite matrix. `system` is a buffer twice as wide."""
    padded = whole_tiles(size)
    stride = system.shape[1]
    for i in range(padded):
        for j in range(0, stride, LANES):
            store(system, i * stride + j, splat(0))
        for j in range(0, out.shape[1], LANES):
            store(out, i * out.shape[1] + j, splat(0))
        for j in range(np.uint64(i), np.uint64(size)):
            system[i, j] = matrix[i, j]
        system[i, padded + i] = 1
        if i >= size:
            system[i, i] = 1
    eliminate(system, padded, padded, int64(1))
    # The right half is now the lower triangular W with WᵀW = matrix⁻¹.
    for i in range(0, size, _TILE_ROWS):
        for j in range(i - i % LANES, size, _TILE_COLUMNS):
            at = i * out.shape[1] + j
            _add_tile(system, max(i, j), size, padded + i, padded + j, out, at, float32(1))
    mirror(out, size)
