"""The shifted unfolding X_{i,l}. Modes are counted from 0."""

import math
from collections.abc import Sequence

from trbu_cli.core.model import Array


def unfold(tensor: Array, shift: int, length: int) -> Array:
    """Rotate the modes to start at `shift`, and take `length` of them as rows, first fastest."""
    rows, _ = unfolding_shape(tensor.shape, shift, length)
    return tensor.transpose(_rotation(tensor.ndim, shift)).reshape(rows, -1, order="F")


def unfolding_shape(shape: Sequence[int], shift: int, length: int) -> tuple[int, int]:
    """The rows and columns of an unfolding."""
    sizes = [shape[mode] for mode in _rotation(len(shape), shift)]
    return math.prod(sizes[:length]), math.prod(sizes[length:])


def balanced_length(order: int) -> int:
    """⌈d/2⌉: the step length that makes unfoldings squarest, and how many the model uses."""
    return (order + 1) // 2


def _rotation(order: int, shift: int) -> list[int]:
    return [(shift + offset) % order for offset in range(order)]
