"""Tensor rings: their ranks, and how many samples their recovery needs.

A ring has cores G_i of size r_i × n_i × r_{i+1}, and stands for the tensor

    X[j_1, …, j_d] = trace(G_1[:, j_1, :] ⋯ G_d[:, j_d, :])

The definitions are those of Huang, Liu, Liu and Zhu, "Provable Tensor Ring Completion", Signal
Processing 171, 2020. Every function raises `InputError` for arguments that describe no ring.

>>> from trbu_cli import theory
>>> cores = theory.random_ring((20, 20, 20, 20), 4)
>>> theory.unfolding_ranks(theory.synthesize(cores))
(16, 16)
"""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trbu_cli.core.errors import InputError
from trbu_cli.core.model import Array
from trbu_cli.tensor import ring
from trbu_cli.tensor.unfold import balanced_length, unfold, unfolding_shape

__all__ = [
    "SamplingRatios",
    "df_matrix",
    "df_ring",
    "incoherence",
    "random_ring",
    "sampling_ratios",
    "state",
    "synthesize",
    "unfolding_ranks",
]

Ranks = int | Sequence[int]
State = Literal["subcritical", "critical", "supercritical", "mixed"]


class SamplingRatios(NamedTuple):
    """Samples for each degree of freedom."""

    matrix: float  # of df_M: the convex model needs well above 1
    ring: float  # of df_TR: below 1, no method can recover the tensor


def random_ring(shape: Sequence[int], ranks: Ranks, *, seed: int = 0) -> list[Array]:
    """Random cores as in the paper's experiments: independent normal entries of variance 1/√n_i.

    Args:
        shape: The sizes n_1..n_d of the tensor's modes.
        ranks: The ring's ranks r_1..r_d, or one number for all of them.
        seed: The same seed gives the same cores.

    >>> [core.shape for core in random_ring((5, 6, 7), (2, 3, 4))]
    [(2, 5, 3), (3, 6, 4), (4, 7, 2)]
    """
    bonds, sizes, _ = zip(*_core_shapes(shape, ranks), strict=True)
    return ring.random_cores(sizes, bonds, np.random.default_rng(seed))


def synthesize(cores: Sequence[ArrayLike]) -> Array:
    """The full tensor of a ring, in float64.

    Args:
        cores: Arrays of size r_i × n_i × r_{i+1}, with r_{d+1} = r_1.

    >>> synthesize(random_ring((5, 6, 7), 2)).shape
    (5, 6, 7)
    """
    return ring.synthesize(_checked(cores))


def unfolding_ranks(
    tensor: ArrayLike, step_length: int | None = None, *, tolerance: float = 1e-6
) -> tuple[int, ...]:
    """The ranks of the ⌈d/2⌉ unfoldings that TRBU uses; for a ring, at most r_i·r_{i+l}.

    Args:
        tensor: A finite array of order d ≥ 2.
        step_length: l, the number of modes that make the rows, from 1 to d − 1. Default: ⌈d/2⌉.
        tolerance: A singular value counts if it exceeds this times the largest.

    >>> unfolding_ranks(synthesize(random_ring((7, 7, 7, 7), (2, 3, 1, 4))))
    (2, 12)
    """
    array = np.asarray(tensor, np.float64)
    count = balanced_length(array.ndim)
    length = count if step_length is None else step_length
    if not 1 <= length < array.ndim or not np.isfinite(array).all():
        raise InputError("give a finite tensor of order d ≥ 2, and a step length from 1 to d − 1")
    matrices = (unfold(array, shift, length) for shift in range(count))
    return tuple(int(np.linalg.matrix_rank(matrix, rtol=tolerance)) for matrix in matrices)


def state(shape: Sequence[int], ranks: Ranks) -> State:
    """How each r_i·r_{i+1} compares with n_i.

    "critical" if all are equal, "subcritical" if no product is larger, "supercritical" if none is
    smaller, and otherwise "mixed".

    Args:
        shape: The sizes n_1..n_d of the tensor's modes.
        ranks: The ring's ranks r_1..r_d, or one number for all of them.

    >>> state((4, 4, 4), 2), state((9, 9, 9), 2)
    ('critical', 'subcritical')
    """
    excess = [left * right - size for left, size, right in _core_shapes(shape, ranks)]
    if min(excess) < 0:
        return "mixed" if max(excess) > 0 else "subcritical"
    return "supercritical" if max(excess) > 0 else "critical"


def incoherence(cores: Sequence[ArrayLike]) -> tuple[float, ...]:
    """Each core's least μ with |⟨G_j, G_j'⟩ − (r·r'/n)·[j = j']| ≤ μ·√(r·r')/n for all slices.

    Each core is first scaled to the squared norm r·r', that of r·r' orthonormal fibres.

    Args:
        cores: Arrays of size r_i × n_i × r_{i+1}, with r_{d+1} = r_1.

    >>> incoherence([np.ones((1, 4, 1)), np.eye(4)[:1, :, None]])
    (1.0, 3.0)
    """
    found = []
    for core in _checked(cores):
        left, size, right = core.shape
        products = np.tensordot(core, core, ([0, 2], [0, 2]))
        if not products.any():
            raise InputError("a core is all zero, so it has no incoherence: give non-zero cores")
        products *= left * right / np.trace(products)
        deviation = np.abs(products - left * right / size * np.eye(size)).max()
        found.append(float(deviation * size / math.sqrt(left * right)))
    return tuple(found)


def df_matrix(shape: Sequence[int], ranks: Ranks) -> int:
    """df_M: the degrees of freedom R·(rows + columns − R) of a balanced unfolding of rank R.

    Where the unfoldings differ it is the least. For n^d of even order it is r²(2√(n^d) − r²).

    Args:
        shape: The sizes n_1..n_d of the tensor's modes.
        ranks: The ring's ranks r_1..r_d, or one number for all of them.

    >>> df_matrix((20, 20, 20, 20), 4)
    12544
    """
    bonds = [left for left, _, _ in _core_shapes(shape, ranks)]
    length = balanced_length(len(shape))
    counts = []
    for shift in range(length):
        rows, columns = unfolding_shape(shape, shift, length)
        rank = min(bonds[shift] * bonds[(shift + length) % len(shape)], rows, columns)
        counts.append(rank * (rows + columns - rank))
    return min(counts)


def df_ring(shape: Sequence[int], ranks: Ranks) -> int:
    """df_TR: the cores' entries less their gauge freedom, Σ r_i·n_i·r_{i+1} − Σ r_i² + 1.

    Args:
        shape: The sizes n_1..n_d of the tensor's modes.
        ranks: The ring's ranks r_1..r_d, or one number for all of them.

    >>> df_ring((20, 20, 20, 20), 4)
    1217
    """
    return sum(left * (size * right - left) for left, size, right in _core_shapes(shape, ranks)) + 1


def sampling_ratios(shape: Sequence[int], ranks: Ranks, samples: float) -> SamplingRatios:
    """The number of samples divided by df_M, and by df_TR.

    Args:
        shape: The sizes n_1..n_d of the tensor's modes.
        ranks: The ring's ranks r_1..r_d, or one number for all of them.
        samples: The number of observed entries.

    >>> ratios = sampling_ratios((20, 20, 20, 20), 4, 25088)
    >>> ratios.matrix, round(ratios.ring, 1)
    (2.0, 20.6)
    """
    if not 0 <= samples <= math.prod(shape):
        raise InputError(f"{samples} samples do not fit the shape: give 0 to {math.prod(shape)}")
    return SamplingRatios(samples / df_matrix(shape, ranks), samples / df_ring(shape, ranks))


def _core_shapes(shape: Sequence[int], ranks: Ranks) -> list[tuple[int, int, int]]:
    bonds = [ranks] * len(shape) if np.ndim(ranks) == 0 else list(np.ravel(ranks))
    whole = all(isinstance(n, Integral) and int(n) > 0 for n in (*shape, *bonds))
    if len(shape) < 2 or len(bonds) != len(shape) or not whole:
        raise InputError(
            "give a shape of two or more sizes, and one rank or one for each size: "
            "all whole numbers from 1 up"
        )
    lefts = np.array(bonds).tolist()
    return list(zip(lefts, map(int, shape), [*lefts[1:], lefts[0]], strict=True))


def _checked(cores: Sequence[ArrayLike]) -> list[Array]:
    arrays = [np.asarray(core, np.float64) for core in cores]
    is_ring = all(core.ndim == 3 and core.size for core in arrays) and all(
        arrays[k - 1].shape[2] == core.shape[0] for k, core in enumerate(arrays)
    )
    if not arrays or not is_ring:
        raise InputError(
            "the cores do not close a ring: give arrays of size r_i × n_i × r_(i+1), the last "
            "ending in the first one's rank"
        )
    return arrays
