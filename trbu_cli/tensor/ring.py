"""Tensor rings: cores of size r_i × n_i × r_{i+1}, and the tensor that they stand for."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from trbu_cli.core.model import Array


def synthesize(cores: Sequence[Array]) -> Array:
    """The tensor whose entries are the traces of products of one slice from each core."""
    shape = [core.shape[1] for core in cores]
    if len(cores) == 1:
        return np.asarray(np.einsum("aia->i", cores[0]))
    # Closing two half chains avoids an intermediate r² times the tensor's size.
    half = len(cores) // 2
    closed = np.tensordot(chain(cores[:half]), chain(cores[half:]), axes=([0, 2], [2, 0]))
    return closed.reshape(shape)


def chain(cores: Sequence[Array]) -> Array:
    """Merge neighbouring cores into one, in which the last core's index runs fastest."""

    def merge(left: Array, right: Array) -> Array:
        return np.tensordot(left, right, axes=1).reshape(left.shape[0], -1, right.shape[2])

    return reduce(merge, cores)


def random_cores(
    shape: Sequence[int], ranks: int | Sequence[int], rng: np.random.Generator
) -> list[Array]:
    """Cores as the paper plants them: independent normal entries of variance 1/√n."""
    lefts = np.broadcast_to(ranks, len(shape))
    sizes = zip(lefts, shape, np.roll(lefts, -1), strict=True)
    return [rng.normal(scale=size[1] ** -0.25, size=size) for size in sizes]
