"""The tensor ring format: cores G_k of size r_k × n_k × r_{k+1}, with r_{d+1} = r_1.

    X[i_1, …, i_d] = trace(G_1[:, i_1, :] ⋯ G_d[:, i_d, :])

Zhao, Zhou, Xie, Zhang and Cichocki, "Tensor Ring Decomposition", arXiv:1606.05535, 2016.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from trbu_cli.core.model import Array


def synthesize(cores: Sequence[Array]) -> Array:
    """The full tensor of a ring with these cores."""
    shape = [core.shape[1] for core in cores]
    if len(cores) == 1:
        return np.asarray(np.einsum("aia->i", cores[0]))
    # Closing two half chains avoids an intermediate r² times the tensor's size.
    half = len(cores) // 2
    closed = np.tensordot(chain(cores[:half]), chain(cores[half:]), axes=([0, 2], [2, 0]))
    return closed.reshape(shape)


def chain(cores: Sequence[Array]) -> Array:
    """Contract consecutive cores into one subchain, in which the last index runs fastest."""

    def merge(left: Array, right: Array) -> Array:
        return np.tensordot(left, right, axes=1).reshape(left.shape[0], -1, right.shape[2])

    return reduce(merge, cores)


def random_cores(
    shape: Sequence[int], ranks: int | Sequence[int], rng: np.random.Generator
) -> list[Array]:
    """Cores as in the TRBU paper's experiments: independent normal entries of variance 1/√n."""
    lefts = np.broadcast_to(ranks, len(shape))
    sizes = zip(lefts, shape, np.roll(lefts, -1), strict=True)
    return [rng.normal(scale=size[1] ** -0.25, size=size) for size in sizes]
