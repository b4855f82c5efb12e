"""Linear algebra for thousands of small float32 matrices, where a BLAS call costs too much.

Work goes in tiles of 4 rows by two vectors. Matrices are the top left corners of larger buffers,
whose spare rows and columns may be overwritten: see `buffer`.
"""

import math

import numpy as np

from trbu_cli.core.model import Array
from trbu_cli.runtime.compiled import float32, int64, kernel, large_kernel
from trbu_cli.runtime.compiled.lanes import (
    LANES,
    LINE,
    aligned,
    larger,
    load,
    load_splat,
    splat,
    store,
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
def _eliminate(system: Array, size: int) -> None:
    """Turn [S | I] into [U | U⁻ᵀ], where S = UᵀU is read from its upper triangle.

    `size` is a whole number of tiles. Below its diagonal U holds undefined values.
    """
    stride = system.shape[1]
    one = float32(1)
    for i in range(0, size, _TILE_ROWS):
        start, stop = i - i % LANES, size + i + _TILE_ROWS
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
def solve_in_lanes(rows: Array, size: int, sides: int, step: int) -> None:
    """Solve `LANES` positive definite systems at once, as LDLᵀ.

    An entry is a vector, and a row of them starts every `step` numbers. `size` rows, an even
    number, hold the lower triangles. `sides` right-hand sides follow as rows, and become the
    solutions. Six more rows are overwritten. A row and column of zeros give a zero in a solution.
    """
    end = (size + sides) * step
    inverses, first, second = end + 3 * step, end + 4 * step, end + 5 * step
    for j in range(0, size, 2):  # two columns at once, which halves the loads
        column, top = j * LANES, j * step
        for k in range(0, column, LANES):
            store(rows, first + k, load(rows, top + k) * load(rows, inverses + k))
            store(rows, second + k, load(rows, top + step + k) * load(rows, inverses + k))
        # The floor keeps a pivot positive despite rounding.
        least = load(rows, top + column) * splat(1e-7) + splat(1e-20)
        for row in range(top, end, 4 * step):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
            for k in range(0, column, LANES):
                left, right, at = load(rows, first + k), load(rows, second + k), row + k
                a, b = load(rows, at), load(rows, at + step)
                c, d = load(rows, at + 2 * step), load(rows, at + 3 * step)
                a0, b0, c0, d0 = a0 + a * left, b0 + b * left, c0 + c * left, d0 + d * left
                a1, b1, c1, d1 = a1 + a * right, b1 + b * right, c1 + c * right, d1 + d * right
            at = row + column
            for left, right in ((a0, a1), (b0, b1), (c0, c1), (d0, d1)):
                store(rows, at, load(rows, at) - left)
                store(rows, at + LANES, load(rows, at + LANES) - right)
                at += step
        inverse = splat(1) / larger(load(rows, top + column), least)
        factor = load(rows, top + step + column) * inverse
        for at in range(top + step + column, end, step):
            store(rows, at + LANES, load(rows, at + LANES) - load(rows, at) * factor)
        pivot = larger(load(rows, top + step + column + LANES), least)
        store(rows, inverses + column, inverse)
        store(rows, inverses + column + LANES, splat(1) / pivot)
    for j in range(size - 1, -1, -1):
        column = j * LANES
        for side in range(size * step, end, step):
            solution = load(rows, side + column) * load(rows, inverses + column)
            store(rows, side + column, solution)
            for k in range(0, column, LANES):
                store(rows, side + k, load(rows, side + k) - solution * load(rows, j * step + k))


@large_kernel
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
    _eliminate(system, padded)
    # The right half is now the lower triangular W with WᵀW = matrix⁻¹.
    for i in range(0, size, _TILE_ROWS):
        for j in range(i - i % LANES, size, _TILE_COLUMNS):
            at = i * out.shape[1] + j
            _add_tile(system, max(i, j), size, padded + i, padded + j, out, at, float32(1))
    mirror(out, size)
