"""The leading eigenpairs of a float32 Gram matrix, by way of its tridiagonal form.

LAPACK finds them one by one. Side by side in vector registers, they take a fraction of its time.
Eigenvalues too close to be told apart are noticed here, and left to LAPACK.
"""

import math
from collections.abc import Callable

import numpy as np

from trbu_cli.core.model import Array
from trbu_cli.runtime.compiled import float32, int64, kernel
from trbu_cli.runtime.compiled.lanes import LANES, load, load_splat, splat, store

_STRIP = 4 * LANES  # the columns, or eigenvalues, that are worked on together
_LARGEST = 1000  # beyond this the matrix leaves the cache, and LAPACK catches up
_FLOOR = 1e-10  # at unit trace; float32 cannot tell lower eigenvalues from zero
_BISECTIONS = 25
_INVERSE_ITERATIONS = 3
_MOST_OVERLAP = 2e-5  # of two neighbouring eigenvectors


def suits(size: int, dtype: np.dtype[np.floating]) -> bool:
    return dtype == np.float32 and _STRIP <= size <= _LARGEST


def padded(size: int) -> int:
    """`size` rounded up to whole strips."""
    return -(-size // _STRIP) * _STRIP


def workspace(size: int) -> int:
    """The number of floats that a `Tridiagonal` takes."""
    return 8 * padded(size) + 5 * _STRIP * (size + 2)


class Tridiagonal:
    """G = trace·QTQᵀ, where T is tridiagonal and Q a product of reflections."""

    def __init__(self, gram: Array, take: Callable[..., Array]) -> None:
        """`gram` has G's upper triangle in `padded` rows, and is overwritten.

        `take(*shape)` gives working memory.
        """
        size = len(gram)
        self._reflections = gram
        self._bands, self._values = take(2, padded(size)), take(padded(size))
        self._rows, self._strip = take(5, padded(size)), take(size + 2, _STRIP)
        self._doubles = take(2, size + 2, 2 * _STRIP).view(np.float64)
        self._trace = _reduce(gram, self._bands, self._rows)

    def values(self, count: int) -> Array:
        """The `count` largest eigenvalues, largest first."""
        _bisect(self._bands, len(self._reflections), self._values[: padded(count)], self._rows)
        values = self._values[:count]
        return np.where(values > 2 * _FLOOR, values * self._trace, 0)

    def write_vectors(self, out: Array) -> bool:
        """The eigenvectors of the first `values`, as rows, largest last. False if they failed."""
        work = (self._doubles, self._strip, self._rows)
        return _vectors(self._reflections, self._bands, self._values, work, out)


@kernel
def _sweep(
    matrix: Array, size: int, width: int, terms: tuple[Array, ...], u: Array, out: Array
) -> None:
    """In the top left corner, matrix −= abᵀ + cdᵀ for `terms` a, b, c, d. Then out = uᵀ·matrix."""
    a, b, c, d = terms
    one, two, three = LANES, 2 * LANES, 3 * LANES
    for j in range(0, width, _STRIP):
        b0, b1, b2, b3 = load(b, j), load(b, j + one), load(b, j + two), load(b, j + three)
        d0, d1, d2, d3 = load(d, j), load(d, j + one), load(d, j + two), load(d, j + three)
        p0 = p1 = p2 = p3 = splat(0)
        for i in range(size):
            at = i * matrix.shape[1] + j
            ai, ci, ui = load_splat(a, i), load_splat(c, i), load_splat(u, i)
            x0 = load(matrix, at) - ai * b0 - ci * d0
            x1 = load(matrix, at + one) - ai * b1 - ci * d1
            x2 = load(matrix, at + two) - ai * b2 - ci * d2
            x3 = load(matrix, at + three) - ai * b3 - ci * d3
            p0, p1, p2, p3 = p0 + ui * x0, p1 + ui * x1, p2 + ui * x2, p3 + ui * x3
            for place, lanes in ((at, x0), (at + one, x1), (at + two, x2), (at + three, x3)):
                store(matrix, place, lanes)
        for place, lanes in ((j, p0), (j + one, p1), (j + two, p2), (j + three, p3)):
            store(out, place, lanes)


@kernel
def _reduce(matrix: Array, bands: Array, rows: Array) -> float:
    """Householder's reduction at unit trace, from the last row up. Returns the trace.

    Row m keeps the u of its reflection I − uuᵀ. `bands` gets T[m, m] and T[m, m − 1].
    """
    size, v, w, p = len(matrix), rows[0], rows[1], rows[2]
    trace = zero = float32(0)
    for i in range(size):
        trace += matrix[i, i]
    scale = float32(1) / trace if trace > 1e-30 else zero
    for i in range(np.uint64(size)):
        for j in range(i, np.uint64(size)):
            matrix[i, j] = matrix[j, i] = matrix[i, j] * scale
        for j in range(np.uint64(size), np.uint64(matrix.shape[1])):
            matrix[i, j] = 0
    for j in range(len(v)):
        v[j] = w[j] = 0
    # Each reflection's update vwᵀ + wvᵀ waits for the next one, so that one sweep serves both.
    for m in range(size - 1, 0, -1):
        u, last_v, last_w, square = matrix[m], v[m], w[m], zero
        bands[0, m], u[m] = u[m] - 2 * last_v * last_w, 0
        for j in range(m):
            u[j] -= last_v * w[j] + last_w * v[j]
            square += u[j] * u[j]
        norm, last = np.sqrt(square), u[m - 1]
        bands[1, m] = -norm if last > 0 else norm
        u[m - 1] -= bands[1, m]
        factor = float32(1) / np.sqrt(norm * (norm + abs(last))) if square > 1e-30 else zero
        for j in range(m):
            u[j] *= factor
        _sweep(matrix, m, m, (v, w, w, v), u, p)
        overlap = zero
        for j in range(m):
            overlap += u[j] * p[j]
        for j in range(m):
            v[j], w[j] = u[j], p[j] - float32(0.5) * overlap * u[j]
    bands[0, 0], bands[1, 0] = matrix[0, 0] - 2 * v[0] * w[0], 0
    return trace


@kernel
def _bisect(bands: Array, size: int, values: Array, rows: Array) -> None:
    """T − x has as many positive pivots as T has eigenvalues above x. Halves each logarithm."""
    pivots, above = rows[0], rows[1]
    ratio = math.sqrt(2 / _FLOOR)
    for k in range(len(values)):
        values[k] = _FLOOR * ratio
    for _ in range(_BISECTIONS):
        for k in range(len(values)):
            pivots[k], above[k] = 1, 0
        for i in range(size):
            diagonal, square = bands[0, i], max(bands[1, i] * bands[1, i], float32(1e-36))
            for k in range(len(values)):
                pivots[k] = pivot = diagonal - values[k] - square / pivots[k]
                above[k] += float32(1) if pivot >= 0 else float32(0)
        ratio = math.sqrt(ratio)
        for k in range(len(values)):
            values[k] *= ratio if above[k] > k else 1 / ratio


@kernel
def _inverse_iterate(bands: Array, values: Array, doubles: Array, strip: Array) -> None:
    """T's unit eigenvectors for a strip of `values`, as columns.

    In float64, the factors LDLᵀ of T − value need no pivoting.
    """
    size, inverse, z = len(strip) - 2, doubles[0], doubles[1]
    width, norms = strip.shape[1], z[size + 1]
    for k in range(width):
        inverse[0, k] = z[0, k] = norms[k] = 0
    for i in range(size):
        diagonal, beside = np.float64(bands[0, i]), np.float64(bands[1, i])
        start = (i * i * 0.6180339887 + 0.1) % 1 - 0.5  # any vector without a pattern
        for k in range(width):
            pivot = diagonal - values[k] - beside * beside * inverse[i, k]
            inverse[i + 1, k], z[i + 1, k] = 1 / (pivot if pivot else 1e-30), start
    for _ in range(_INVERSE_ITERATIONS):
        for i in range(size):
            beside = np.float64(bands[1, i])
            for k in range(width):
                z[i + 1, k] = (z[i + 1, k] - beside * z[i, k]) * inverse[i + 1, k]
        for i in range(np.uint64(size - 1)):
            row, after = np.uint64(size - 1 - i), np.uint64(size - i)
            beside = np.float64(bands[1, row])
            for k in range(width):
                z[row, k] -= beside * inverse[row, k] * z[after, k]
    for i in range(size):
        for k in range(width):
            norms[k] += z[i + 1, k] * z[i + 1, k]
    for k in range(width):
        norms[k] = 1 / np.sqrt(norms[k])
    for i in range(size):
        for k in range(width):
            strip[i, k] = z[i + 1, k] * norms[k]


@kernel
def _vectors(
    reflections: Array, bands: Array, values: Array, work: tuple[Array, ...], out: Array
) -> bool:
    """Q times T's eigenvectors, as rows, largest last. Returns whether they are orthogonal."""
    doubles, strip, rows = work
    (count, size), zeros, p = out.shape, rows[0], rows[1]
    for j in range(len(zeros)):
        zeros[j] = 0
    for first in range(0, count, _STRIP):
        _inverse_iterate(bands, values[first:], doubles, strip)
        for k in range(_STRIP):
            p[k] = 0
        for m in range(1, size + 1):
            before, u = reflections[m - 1], reflections[min(m, size - 1)]
            _sweep(strip, m, int64(_STRIP), (before, p, zeros, zeros), u, p)
        for k in range(min(_STRIP, count - first)):
            vector = out[count - 1 - first - k]
            for i in range(size):
                vector[i] = strip[i, np.uint64(k)]
    for k in range(count):
        square = overlap = float32(0)
        vector, neighbour = out[k], out[k - 1]
        for i in range(size):
            square += vector[i] * vector[i]
            overlap += vector[i] * neighbour[i]
        if not (square > 0.5 and (k == 0 or abs(overlap) <= _MOST_OVERLAP)):
            return False
    return True
