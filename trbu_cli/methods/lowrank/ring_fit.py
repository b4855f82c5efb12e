"""Alternating least squares for the cores of a tensor ring, on the observed entries.

The ring is cut into two arcs. One pass over the observed entries gives the normal equations of
every slice of an arc; those of its halves, and at last of its cores, follow by contraction. A sweep
so takes four passes at most, whatever the order.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.tensor.ring import chain


class _Equations(NamedTuple):
    """gram[i]·slice = target[i] for each r × r' slice i of a core or an arc."""

    gram: Callable[[slice], Array]  # (slices, r, r', r, r'); an arc's would not fit in memory
    target: Array  # (slices, r, r')

    def solve(self, damping: float) -> Array:
        count, left, right = self.target.shape
        size = left * right
        gram = self.gram(slice(None)).reshape(count, size, size).astype(np.float64, copy=False)
        diagonals = np.einsum("ijj->ij", gram)
        diagonals += damping * (diagonals.mean() or 1)
        slices = np.linalg.solve(gram, self.target.reshape(count, size, 1).astype(np.float64))
        core = slices.reshape(self.target.shape).swapaxes(0, 1)
        return np.ascontiguousarray(core, self.target.dtype)


def balanced_cut(shape: Sequence[int]) -> int:
    """How many leading modes make the rows of the squarest matrix."""
    return min(range(1, len(shape)), key=lambda k: math.prod(shape[:k]) + math.prod(shape[k:]))


class RingFit:
    """The known entries of a tensor of order 2 or more, arranged for sweeps."""

    def __init__(self, values: Array, observed: Booleans) -> None:
        self._cut = balanced_cut(values.shape)
        known = observed.reshape(math.prod(values.shape[: self._cut]), -1)
        self._matrix = np.where(known, values.reshape(known.shape), 0)
        self._in_row = [np.flatnonzero(row) for row in known]
        self._in_column = [np.flatnonzero(column) for column in known.T]

    def sweep(
        self, cores: list[Array], dampings: Sequence[float], settle: Callable[[int], None]
    ) -> None:
        """Replace each core in turn by its least-squares fit, and call `settle(its number)`.

        A damping is a ridge, as a share of the mean diagonal of the core's normal equations.
        `settle` may change that core and the next.
        """

        def descend(start: int, stop: int, equations: _Equations) -> None:
            if stop - start == 1:
                cores[start] = equations.solve(dampings[start])
                settle(start)
                return
            middle = (start + stop) // 2
            descend(start, middle, _without_last(equations, chain(cores[middle:stop])))
            descend(middle, stop, _without_first(equations, chain(cores[start:middle])))

        cut = self._cut
        descend(0, cut, _of_arc(self._matrix, self._in_row, chain(cores[cut:])))
        descend(cut, len(cores), _of_arc(self._matrix.T, self._in_column, chain(cores[:cut])))


def _of_arc(matrix: Array, known_in_row: list[Array], rest: Array) -> _Equations:
    """The equations of the arc that indexes the rows; `rest` is the other arc."""
    right, _, left = rest.shape
    design = np.ascontiguousarray(rest.transpose(1, 2, 0)).reshape(-1, left * right)

    def gram(which: slice) -> Array:
        products = np.empty((len(known_in_row[which]), left * right, left * right), design.dtype)
        for known, out in zip(known_in_row[which], products, strict=True):
            rows = design.take(known, axis=0)
            np.dot(rows.T, rows, out=out)
        return products

    return _Equations(gram, (matrix @ design).reshape(-1, left, right))


def _without_last(equations: _Equations, last: Array) -> _Equations:
    """Hold the end of an arc fixed."""
    inner, size, right = last.shape
    target = equations.target.reshape(-1, size, equations.target.shape[1], right)
    count, _, left, _ = target.shape
    slices = np.ascontiguousarray(last.transpose(1, 2, 0))
    gram = np.empty((count, left, inner, left, inner), last.dtype)
    for index, out in enumerate(gram):
        block = equations.gram(slice(index * size, (index + 1) * size))
        half = (block.reshape(size, -1, right) @ slices).reshape(size, left, right, left, inner)
        out[:] = np.tensordot(last, half, ([1, 2], [0, 2])).swapaxes(0, 1)
    return _Equations(gram.__getitem__, np.tensordot(target, last, ([1, 3], [1, 2])))


def _without_first(equations: _Equations, first: Array) -> _Equations:
    """Hold the beginning of an arc fixed."""
    left, size, inner = first.shape
    target = equations.target.reshape(size, -1, left, equations.target.shape[2])
    _, count, _, right = target.shape
    slices = np.ascontiguousarray(first.transpose(1, 2, 0))
    side_by_side = slices.swapaxes(0, 1).reshape(inner, -1)
    gram = np.empty((count, inner, right, inner, right), first.dtype)
    for index, out in enumerate(gram):
        block = equations.gram(slice(index, None, count)).reshape(size, left, -1)
        half = (slices @ block).reshape(size, inner * right, left * right).swapaxes(1, 2)
        np.dot(side_by_side, half.reshape(size * left, -1), out=out.reshape(inner, -1))
    reduced = np.tensordot(target, first, ([0, 2], [1, 0])).swapaxes(1, 2)
    return _Equations(gram.__getitem__, reduced)
