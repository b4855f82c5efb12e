"""Products and sums along one mode of a C-ordered tensor."""

import math

import numpy as np

from trbu_cli.core.model import Array

_SHORTEST_ROW = 16  # many products with shorter rows are slower than a transposed copy


def mode_product(tensor: Array, matrix: Array, axis: int) -> Array:
    """Multiply every fibre along `axis` by the square `matrix`."""
    size, after = tensor.shape[axis], math.prod(tensor.shape[axis + 1 :])
    if after >= _SHORTEST_ROW:
        return np.asarray((matrix @ tensor.reshape(-1, size, after)).reshape(tensor.shape))
    moved = np.moveaxis(tensor, axis, -1)
    product = (moved.reshape(-1, size) @ matrix.T).reshape(moved.shape)
    return np.ascontiguousarray(np.moveaxis(product, -1, axis))


def mode_gram(tensor: Array, axis: int) -> Array:
    """Σ f·fᵀ over the fibres f along `axis`, as float64."""
    fibres = np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)
    return np.asarray(fibres @ fibres.T, np.float64)


def other_axes(ndim: int, axis: int) -> tuple[int, ...]:
    """The axes that a slice across `axis` spans."""
    return tuple(other for other in range(ndim) if other != axis)
