"""Products and sums along one mode of a C-ordered tensor, without unfolding it."""

import math

import numpy as np

from trbu_cli.core.model import Array


def mode_product(tensor: Array, matrix: Array, axis: int) -> Array:
    """Multiply every fibre along `axis` by the square `matrix`."""
    size = tensor.shape[axis]
    if axis == tensor.ndim - 1:
        product = tensor.reshape(-1, size) @ matrix.T
    else:
        product = matrix @ tensor.reshape(math.prod(tensor.shape[:axis]), size, -1)
    return np.asarray(product.reshape(tensor.shape))


def mode_gram(tensor: Array, axis: int) -> Array:
    """Σ f·fᵀ over the fibres f along `axis`, as float64."""
    fibres = np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)
    return np.asarray(fibres @ fibres.T, np.float64)


def other_axes(ndim: int, axis: int) -> tuple[int, ...]:
    """The axes that a slice across `axis` spans."""
    return tuple(other for other in range(ndim) if other != axis)
