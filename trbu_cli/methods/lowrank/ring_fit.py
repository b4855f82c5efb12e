"""Alternating least squares (ALS) for the cores of a tensor ring. For each core G_k in turn,

    minimise Σ_{observed i} w_i·(trace(G_1[i_1] ⋯ G_d[i_d]) − T_i)² + λ_k‖G_k‖²

The ring is cut into two subchains of consecutive cores. One pass over the observed entries gives
the normal equations of every slice of a subchain. Those of its halves, and finally of its cores,
follow by contraction. A sweep therefore takes at most four passes, whatever the tensor's order.

Wang, Aggarwal and Aeron, "Efficient Low Rank Tensor Ring Completion", ICCV 2017.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.tensor.ring import chain

# Up to this many entries a slice, one dense product forms the Gram matrices faster than a loop.
_MAX_DENSE_SLICE = 16


class _NormalEquations(NamedTuple):
    """gram[i]·slice = target[i] for each r × r' slice i of a core or a subchain."""

    gram: Callable[[slice], Array]  # (slices, r, r', r, r'); too large to store whole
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
    """The observed entries of a tensor of order 2 or more, arranged for sweeps."""

    def __init__(self, values: Array, observed: Booleans) -> None:
        self._cut = balanced_cut(values.shape)
        known = observed.reshape(math.prod(values.shape[: self._cut]), -1)
        self._matrix = np.where(known, values.reshape(known.shape), 0)
        self._in_row = [np.flatnonzero(row) for row in known]
        self._in_column = [np.flatnonzero(column) for column in known.T]

    def sweep(
        self,
        cores: list[Array],
        dampings: Sequence[float],
        after_update: Callable[[int], None],
        weights: Array | None = None,
    ) -> None:
        """Replace each core in turn by its least-squares fit, and call `after_update(index)`.

        A damping is the ridge parameter λ, relative to the mean diagonal of the core's normal
        equations. `after_update` may change that core and the next. `weights` has the tensor's
        shape, and is zero where nothing is observed.
        """

        def update_range(start: int, stop: int, equations: _NormalEquations) -> None:
            if stop - start == 1:
                cores[start] = equations.solve(dampings[start])
                after_update(start)
                return
            middle = (start + stop) // 2
            update_range(start, middle, _fix_last(equations, chain(cores[middle:stop])))
            update_range(middle, stop, _fix_first(equations, chain(cores[start:middle])))

        cut, matrix = self._cut, self._matrix
        by_row = by_column = None
        if weights is not None:
            by_row = weights.reshape(matrix.shape)
            matrix, by_column = matrix * by_row, by_row.T
        update_range(0, cut, _of_subchain(matrix, by_row, self._in_row, chain(cores[cut:])))
        rest = chain(cores[:cut])
        update_range(cut, len(cores), _of_subchain(matrix.T, by_column, self._in_column, rest))


def _of_subchain(
    weighted: Array, weights: Array | None, known_in_row: list[Array], rest: Array
) -> _NormalEquations:
    """The equations of the subchain that indexes the rows; `rest` is the other one."""
    right, _, left = rest.shape
    design = np.ascontiguousarray(rest.transpose(1, 2, 0)).reshape(-1, left * right)
    target = (weighted @ design).reshape(-1, left, right)
    if weights is not None and left * right <= _MAX_DENSE_SLICE:
        outer = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
        return _NormalEquations((weights @ outer).__getitem__, target)

    def gram(which: slice) -> Array:
        indices = range(len(known_in_row))[which]
        products = np.empty((len(indices), left * right, left * right), design.dtype)
        for index, out in zip(indices, products, strict=True):
            rows = design.take(known_in_row[index], axis=0)
            if weights is not None:
                rows *= np.sqrt(weights[index, known_in_row[index], None])
            np.dot(rows.T, rows, out=out)
        return products

    return _NormalEquations(gram, target)


def _fix_last(equations: _NormalEquations, last: Array) -> _NormalEquations:
    """The equations for the first cores of a subchain, with the `last` ones held fixed."""
    inner, size, right = last.shape
    target = equations.target.reshape(-1, size, equations.target.shape[1], right)
    count, _, left, _ = target.shape
    slices = np.ascontiguousarray(last.transpose(1, 2, 0))
    gram = np.empty((count, left, inner, left, inner), last.dtype)
    for index, out in enumerate(gram):
        block = equations.gram(slice(index * size, (index + 1) * size))
        half = (block.reshape(size, -1, right) @ slices).reshape(size, left, right, left, inner)
        out[:] = np.tensordot(last, half, ([1, 2], [0, 2])).swapaxes(0, 1)
    return _NormalEquations(gram.__getitem__, np.tensordot(target, last, ([1, 3], [1, 2])))


def _fix_first(equations: _NormalEquations, first: Array) -> _NormalEquations:
    """The equations for the last cores of a subchain, with the `first` ones held fixed."""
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
    return _NormalEquations(gram.__getitem__, reduced)
